/**
 * The main thread's handle on the watchdog, a thread that is mostly idle and so can act when another is stuck. The
 * watchdog reports a slow start, limits the time of a stop, and handles SIGBUS.
 */
import { Worker } from "node:worker_threads";
import type { Track } from "../../base/progress.js";
import { type Length, MIB } from "../../base/units.js";
import type { ClientMemory } from "./bus-errors.js";

/** The time allowed from a stop signal until the start has finished and every worker has stopped. */
export const WINDING_DOWN_MAX_SECONDS = 10;
/** If the final sync is cut short, the items are lost at the next reboot. So its limit allows for a slow disk. */
const SYNC_MIN_SECONDS = 30;
const SYNC_BYTES_PER_SECOND: Length = 8 * MIB;

/** scripts/bundle.ts makes it from watchdog-thread.ts. */
const THREAD = "../bundle/watchdog-thread.cjs";

/** How its lines are written. */
export type LineFormat = "json" | "plain" | "none";

export type WatchdogOrder =
  | { kind: "format"; format: LineFormat; showsProgress: boolean }
  | { kind: "start"; httpFds: readonly number[]; doneUnits: Float64Array }
  | { kind: "task"; task: string; totalUnits: number }
  | { kind: "poolReady" }
  | { kind: "guard"; memory: ClientMemory }
  | { kind: "stop" }
  | { kind: "sync"; seconds: number };

export class Watchdog {
  /** Resolves once it is listening, or to why it could not start. */
  readonly ready: Promise<string | undefined>;
  private thread: Worker | undefined;

  /** Each of `stopSignals` starts the time limit of a stop. */
  constructor(stopSignals: readonly NodeJS.Signals[]) {
    this.ready = new Promise<undefined>((resolve, reject) => {
      const options = { workerData: stopSignals, resourceLimits: { maxYoungGenerationSizeMb: 1 } };
      const thread = new Worker(new URL(THREAD, import.meta.url), options);
      thread.on("error", reject).once("message", () => {
        // A later failure ends the process, since an unhandled SIGBUS would hang it.
        thread.off("error", reject).unref();
        resolve(undefined);
      });
      this.thread = thread;
    }).catch(String);
  }

  writeAs(format: LineFormat, showsProgress: boolean): void {
    this.order({ kind: "format", format, showsProgress });
  }

  /** Until `notePoolReady`, it answers probes on these listeners, and logs the progress of the tasks that are tracked. */
  noteStart(httpFds: readonly number[]): Track {
    const doneUnits = new Float64Array(new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT));
    this.order({ kind: "start", httpFds, doneUnits });
    return (task, totalUnits) => {
      doneUnits[0] = 0;
      this.order({ kind: "task", task, totalUnits });
      return (units = 1) => {
        doneUnits[0] += units;
      };
    };
  }

  notePoolReady(): void {
    this.order({ kind: "poolReady" });
  }

  guard(memory: ClientMemory): void {
    this.order({ kind: "guard", memory });
  }

  /** Starts the time limit of a stop that the watchdog has not seen as a signal. */
  noteStop(): void {
    this.order({ kind: "stop" });
  }

  /** The workers have stopped in time, and the sync has a bound of its own. */
  noteSync(poolBytes: Length): void {
    this.order({ kind: "sync", seconds: SYNC_MIN_SECONDS + Math.ceil(poolBytes / SYNC_BYTES_PER_SECOND) });
  }

  private order(order: WatchdogOrder): void {
    this.thread?.postMessage(order);
  }
}

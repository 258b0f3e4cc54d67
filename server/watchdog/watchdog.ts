/** A thread that only waits, and so can act when any other is stuck: it speaks for a slow start, bounds a stop, and answers SIGBUS. */
import { Worker } from "node:worker_threads";
import type { Track } from "../../base/progress.js";
import { type Length, MIB } from "../../base/units.js";
import type { ClientMemory } from "./bus-errors.js";

/** From the signal until the start is over and every worker has stopped. */
export const WINDING_DOWN_MAX_SECONDS = 10;
/** A sync that is cut short costs the items at the next reboot, so this allows for a slow disk. */
const SYNC_MIN_SECONDS = 30;
const SYNC_BYTES_PER_SECOND: Length = 8 * MIB;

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

  /** Each of `stopSignals` starts the clock of a stop. */
  constructor(stopSignals: readonly NodeJS.Signals[]) {
    this.ready = new Promise<undefined>((resolve, reject) => {
      const options = { workerData: stopSignals, resourceLimits: { maxYoungGenerationSizeMb: 1 } };
      const thread = new Worker(new URL("watchdog-thread.js", import.meta.url), options);
      thread.on("error", reject).once("message", () => {
        // A later failure ends the process, since a SIGBUS that nobody answers would hang it.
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

  /** For a stop that it has not seen for itself. */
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

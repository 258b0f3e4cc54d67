/** The watchdog's own thread. watchdog.ts starts it, and sends it orders. */
import fs from "node:fs";
import { parentPort, workerData } from "node:worker_threads";
import { IS_LINUX } from "../../base/libc.js";
import { exitAtOnce } from "../process/exit.js";
import { BusErrors } from "./bus-errors.js";
import { SlowStart } from "./slow-start.js";
import { listenForSignals } from "./thread-signals.js";
import { type LineFormat, type WatchdogOrder, WINDING_DOWN_MAX_SECONDS } from "./watchdog.js";

const STANDARD_ERROR = 2;
const WRITE_MAX_MS = 1000;

let format: LineFormat = "plain";
let showsProgress = false;
let start: SlowStart | undefined;
let deadline: NodeJS.Timeout | undefined;
let isEnding = false;

/** The log's own stream needs the main thread, which may be the one that is busy or stuck. */
function write(level: string, msg: string, then: () => void): void {
  const entry = { level, time: new Date().toISOString(), pid: process.pid, msg };
  fs.write(STANDARD_ERROR, `${format === "json" ? JSON.stringify(entry) : `stillcached: ${msg}`}\n`, then);
}

function logProgress(msg: string): void {
  if (showsProgress) write("info", msg, () => {});
}

/** Ends the process at once. For the pool, this is the same as `kill -9`. */
function end(msg: string): void {
  if (isEnding) return;
  isEnding = true;
  if (format === "none") exitAtOnce(1);
  setTimeout(exitAtOnce, WRITE_MAX_MS, 1);
  write("fatal", msg, () => exitAtOnce(1));
}

function forceStopAfter(seconds: number, what: string): void {
  clearTimeout(deadline);
  deadline = setTimeout(
    end,
    1000 * seconds,
    `forcing the stop, because ${what} for ${seconds} s; it is not a clean stop`,
  );
}

function noteStop(): void {
  if (deadline === undefined) forceStopAfter(WINDING_DOWN_MAX_SECONDS, "the start or a worker has gone on");
}

const busErrors: BusErrors = new BusErrors(end);
// Elsewhere V8 handles SIGBUS itself.
const signals: NodeJS.Signals[] = [...(workerData as NodeJS.Signals[]), ...(IS_LINUX ? (["SIGBUS"] as const) : [])];
listenForSignals(signals, (name) => (name === "SIGBUS" ? busErrors.handle() : noteStop()));

parentPort?.on("message", (order: WatchdogOrder) => {
  if (order.kind === "format") ({ format, showsProgress } = order);
  else if (order.kind === "start") start = new SlowStart(order.httpFds, order.doneUnits, logProgress);
  else if (order.kind === "task") start?.noteTask(order.task, order.totalUnits);
  else if (order.kind === "poolReady") start?.end();
  else if (order.kind === "guard") busErrors.guard(order.memory);
  else if (order.kind === "stop") noteStop();
  else forceStopAfter(order.seconds, "the disk has been syncing the pool");
});
parentPort?.postMessage("ready");

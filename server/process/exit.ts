/**
 * Ends the process without waiting for its threads. Node's own exit waits for all of them, and can hang: one of ours
 * may sleep on a lock that will never be free, and since Node 24 V8's compiler may wait for a garbage collection that
 * the main thread will never run.
 */
import { setImmediate } from "node:timers/promises";
import { libc } from "../../base/libc.js";

export const exitAtOnce: (status: number) => void = libc.func("void _exit(int)");

/** Ends the process once its listeners for "exit" have run. */
export function exit(status: number): void {
  process.emit("exit", status);
  exitAtOnce(status);
}

/** Exits after standard output and standard error have been written. */
export async function exitWhenWritten(status?: number): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
  // A failed write is reported a moment later, and may set the status.
  await setImmediate();
  exit(status ?? Number(process.exitCode ?? 0));
}

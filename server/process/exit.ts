/**
 * Node's own exit waits for every thread. One of ours may be asleep on a lock that will never be free, and from Node 24
 * on V8's compiler may be waiting for a collection that the main thread will never run.
 */
import { setImmediate } from "node:timers/promises";
import { libc } from "../../pmem/libc.js";

export const exitAtOnce: (status: number) => void = libc.func("void _exit(int)");

/** Ends the process once its output is written and its listeners for "exit" have run. */
export async function exitWhenWritten(status?: number): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
  // A failed write is reported a moment later, and may set the status.
  await setImmediate();
  const finalStatus = status ?? Number(process.exitCode ?? 0);
  process.emit("exit", finalStatus);
  exitAtOnce(finalStatus);
}

/**
 * Delivers signals to a thread other than the main one. Node does not, but libuv delivers them to every loop that asks.
 * So this creates a small libuv loop, and runs it whenever its descriptor is ready.
 */
import os from "node:os";
import koffi from "koffi";
import { invariant } from "../../base/errors.js";
import { libc } from "../../base/libc.js";
import { mapSharedAnonymous } from "../../pmem/mapping.js";

const loopSize: () => number = libc.func("size_t uv_loop_size()");
const handleSize: (type: number) => number = libc.func("size_t uv_handle_size(int)");
const loopInit: (loop: number) => number = libc.func("int uv_loop_init(uintptr_t)");
const backendFd: (loop: number) => number = libc.func("int uv_backend_fd(uintptr_t)");
const run: (loop: number, mode: number) => number = libc.func("int uv_run(uintptr_t, int)");
const signalInit: (loop: number, handle: number) => number = libc.func("int uv_signal_init(uintptr_t, uintptr_t)");
const signalStart: (handle: number, callback: unknown, signal: number) => number = libc.func(
  "int uv_signal_start(uintptr_t, void*, int)",
);

const UV_SIGNAL = 16;
const UV_RUN_NOWAIT = 2;

/** Keeps the polls alive: one that is garbage-collected stops polling. */
const polls: ReturnType<typeof koffi.node.poll>[] = [];

/** Calls the listener with each kind of signal that has come, until the process ends. */
export function listenForSignals(names: readonly NodeJS.Signals[], listener: (name: NodeJS.Signals) => void): void {
  const caught = new Set<number>();
  const note = (_handle: number, signal: number): void => void caught.add(signal);
  const callback = koffi.register(note, koffi.pointer(koffi.proto("void", ["uintptr_t", "int"])));
  const loop = mapSharedAnonymous(Number(loopSize())).address;
  invariant(loopInit(loop) === 0, "libuv cannot make a loop");
  for (const name of names) {
    const handle = mapSharedAnonymous(Number(handleSize(UV_SIGNAL))).address;
    const isStarted = signalInit(loop, handle) === 0 && signalStart(handle, callback, os.constants.signals[name]) === 0;
    invariant(isStarted, `libuv cannot listen for ${name}`);
  }
  const deliver = (): void => {
    run(loop, UV_RUN_NOWAIT);
    for (const name of names) if (caught.delete(os.constants.signals[name])) listener(name);
  };
  // The first run tells the kernel what the loop waits for.
  deliver();
  polls.push(koffi.node.poll(backendFd(loop), { readable: true }, deliver));
}

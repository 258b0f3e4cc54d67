/** Waits for bare descriptors in Node's event loop. Node's own accept would make a `net.Socket` before a worker is chosen. */
import koffi from "koffi";
import type { Watcher } from "../arrivals.js";

export function eventLoopWatcher(onReadable: (fd: number) => void): Watcher {
  const watches = new Map<number, ReturnType<typeof koffi.node.poll>>();
  return {
    add(fd: number): void {
      watches.set(
        fd,
        koffi.node.poll(fd, { readable: true }, () => onReadable(fd)),
      );
    },
    remove(fd: number): void {
      watches.get(fd)?.close();
      watches.delete(fd);
    },
  };
}

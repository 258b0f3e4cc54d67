/** Gets the file descriptors of Node's sockets. */
import fs from "node:fs";
import net from "node:net";
import { checkSyscall, IS_LINUX, libc } from "../../base/libc.js";

const dup: (fd: number) => number = libc.func("int dup(int)");
const fcntl: (fd: number, command: number, argument: number) => number = libc.func("int fcntl(int, int, long)");
const F_SETFL = 4;
export const close: (fd: number) => number = libc.func("int close(int)");

/** Node does not document a socket's descriptor, but has always kept it here. */
interface Internals {
  readonly _handle: { readonly fd: number };
}

export function descriptorOf(socket: net.Socket | net.Server): number {
  return (socket as unknown as Internals)._handle.fd;
}

/** On other systems every descriptor is watched by Node's event loop, which does this itself. */
export function setNonBlocking(fd: number): void {
  if (IS_LINUX) checkSyscall("fcntl", fcntl(fd, F_SETFL, fs.constants.O_NONBLOCK));
}

export function duplicate(fd: number): number {
  return checkSyscall("dup", dup(fd));
}

/**
 * Duplicates a socket's descriptor, and closes Node's socket. The result is non-blocking, and the caller must close it.
 */
export function takeDescriptor(socket: net.Socket | net.Server): number {
  const fd = duplicate(descriptorOf(socket));
  if (socket instanceof net.Server) socket.close();
  else socket.destroy();
  return fd;
}

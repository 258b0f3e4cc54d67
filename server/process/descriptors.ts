import net from "node:net";
import { checkSyscall, libc } from "../../base/libc.js";

const dup: (fd: number) => number = libc.func("int dup(int)");
export const close: (fd: number) => number = libc.func("int close(int)");

/** Node does not document a socket's descriptor, but has always kept it here. */
interface Internals {
  readonly _handle: { readonly fd: number };
}

export function descriptorOf(socket: net.Socket | net.Server): number {
  return (socket as unknown as Internals)._handle.fd;
}

export function duplicate(fd: number): number {
  return checkSyscall("dup", dup(fd));
}

/** Takes a socket that Node has set up away from it. The descriptor does not block, and is the caller's to close. */
export function takeDescriptor(socket: net.Socket | net.Server): number {
  const fd = duplicate(descriptorOf(socket));
  if (socket instanceof net.Server) socket.close();
  else socket.destroy();
  return fd;
}

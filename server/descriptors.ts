import net from "node:net";
import { OperatorError } from "../pmem/errors.js";
import { IS_LINUX, libc, succeed } from "../pmem/libc.js";

const dup: (fd: number) => number = libc.func("int dup(int)");
const getrlimit: (resource: number, limits: BigUint64Array) => number = libc.func("int getrlimit(int, void*)");

const RLIMIT_NOFILE: number = IS_LINUX ? 7 : 8;
/** For listeners, event loops, rings and mailboxes, and for the modules that are read side by side at a start. */
const OWN_DESCRIPTORS = 64;
const OWN_DESCRIPTORS_PER_THREAD = 24;

/** Node does not document a socket's descriptor, but has always kept it here. */
interface Internals {
  readonly _handle: { readonly fd: number };
}

/** Takes a socket that Node has set up away from it. The descriptor does not block, and is the caller's to close. */
export function takeDescriptor(socket: net.Socket | net.Server): number {
  const fd = succeed("dup", dup((socket as unknown as Internals)._handle.fd));
  if (socket instanceof net.Server) socket.close();
  else socket.destroy();
  return fd;
}

/** The most connections, up to `wanted`, that leave the process the descriptors that it needs for itself. */
export function affordableConnections(wanted: number, threads: number): number {
  const limits = new BigUint64Array(2);
  succeed("getrlimit", getrlimit(RLIMIT_NOFILE, limits));
  const spare = Number(limits[0]) - OWN_DESCRIPTORS - threads * OWN_DESCRIPTORS_PER_THREAD;
  if (spare < 1) {
    throw new OperatorError(
      `${limits[0]} open files are too few for ${threads} threads`,
      "raise ulimit -n, or lower -t",
    );
  }
  return Math.min(wanted, spare);
}

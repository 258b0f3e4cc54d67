/**
 * Carries messages to a worker. It is a pipe and not a message port, because a worker waits in the kernel and not in
 * Node's event loop. A message is one 32-bit word: the descriptor of a new connection, STOP or ACCEPT.
 */

import fs from "node:fs";
import { errorCode } from "../../base/errors.js";
import { checkSyscall, libc } from "../../base/libc.js";
import { setNonBlocking } from "../process/descriptors.js";

const pipe: (fds: Int32Array) => number = libc.func("int pipe(int*)");

export const STOP = -1;
/** Tells the first worker to accept connections: at the start, and after a pause. */
export const ACCEPT = -2;
/** Added to the descriptor of a connection that starts with a TLS handshake. */
export const SECURE: number = 1 << 30;
const MESSAGE_BYTES = 4;
const MESSAGES_PER_READ = 64;

export interface WorkerPipe {
  readonly readFd: number;
  readonly writeFd: number;
}

export function createWorkerPipe(): WorkerPipe {
  const fds = new Int32Array(2);
  checkSyscall("pipe", pipe(fds));
  setNonBlocking(fds[0]);
  return { readFd: fds[0], writeFd: fds[1] };
}

export function post(pipe: WorkerPipe, message: number): void {
  fs.writeSync(pipe.writeFd, Int32Array.of(message));
}

/** Reads the waiting messages. There may be none: io_uring can report a wake-up for a message that was already read. */
export function readMessages(readFd: number): number[] {
  const bytes = Buffer.allocUnsafe(MESSAGES_PER_READ * MESSAGE_BYTES);
  try {
    return messagesIn(bytes.subarray(0, fs.readSync(readFd, bytes)));
  } catch (error) {
    if (errorCode(error) === "EAGAIN") return [];
    throw error;
  }
}

/** A write to a pipe this small is atomic, so a read never ends within a message. */
function messagesIn(bytes: Buffer): number[] {
  return Array.from({ length: bytes.length / MESSAGE_BYTES }, (_, nth) => bytes.readInt32LE(nth * MESSAGE_BYTES));
}

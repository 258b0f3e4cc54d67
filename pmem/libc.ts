import { getSystemErrorName } from "node:util";
import koffi, { type LibraryHandle } from "koffi";

/** The C library that this process already has loaded. */
export const libc: LibraryHandle = koffi.load(null);

export const IS_LINUX: boolean = process.platform === "linux";

/** A failed system call, shaped like Node's own so that one handler serves both. */
export class SystemError extends Error {
  readonly code: string;
  readonly errno: number;

  constructor(
    readonly syscall: string,
    errno: number = koffi.errno(),
  ) {
    super(`${syscall}: ${getSystemErrorName(-errno)}`);
    this.code = getSystemErrorName(-errno);
    this.errno = -errno;
  }
}

/** Passes on the result of a call that returns -1 and sets errno when it fails. */
export function succeed(syscall: string, result: number): number {
  if (result < 0) throw new SystemError(syscall);
  return result;
}

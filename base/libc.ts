/** Access to the C library through koffi, and errors for the system calls that fail. */
import os from "node:os";
import { getSystemErrorMap } from "node:util";
import koffi, { type LibraryHandle } from "koffi";

/** The C library that this process already has loaded. */
export const libc: LibraryHandle = koffi.load(null);

export const IS_LINUX: boolean = process.platform === "linux";

export const ioctl: (fd: number, request: number, argument: Uint8Array) => number = libc.func(
  "int ioctl(int, unsigned long, void*)",
);

const strerror: (errno: number) => string = libc.func("const char* strerror(int)");

/** The name and message of an errno. Node's own table lacks some, such as EDQUOT and ESTALE. */
export function describeErrno(errno: number): readonly [name: string, reason: string] {
  const known = getSystemErrorMap().get(-errno);
  if (known !== undefined) return known;
  const name = Object.entries(os.constants.errno).find(([, value]) => value === errno)?.[0];
  return [name ?? `errno ${errno}`, strerror(errno).toLowerCase()];
}

/** A failed system call. It has the same fields as Node's errors, so that one handler serves both. */
export class SystemError extends Error {
  readonly code: string;
  readonly errno: number;

  constructor(
    readonly syscall: string,
    errno: number = koffi.errno(),
  ) {
    const [code] = describeErrno(errno);
    super(`${syscall}: ${code}`);
    this.code = code;
    this.errno = -errno;
  }
}

/** Returns the result of a system call, or throws a `SystemError` from errno if the result is negative. */
export function checkSyscall(syscall: string, result: number): number {
  if (result < 0) throw new SystemError(syscall);
  return result;
}

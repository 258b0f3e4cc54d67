/**
 * There are four kinds of error. A client's mistake is a reply, and never an exception. The other three are here.
 */

/** The operator can mend this. It is shown as one line: the cause, then the remedy. */
export class OperatorError extends Error {
  constructor(
    readonly reason: string,
    readonly remedy: string,
  ) {
    super(`${reason}; ${remedy}`);
  }
}

/** What to do about a disk that has refused to read or to write. */
export const DISK_REMEDY = "check the disk, its free space and the kernel's log, or put the pool elsewhere with -e";

/** The pool's bytes break a rule of its format. The pool is refused and left as it is. */
export class DamagedPoolError extends Error {}

/** A bug of ours. It ends the process with a stack trace, since a restart is cheap and a wrong answer is not. */
export class InvariantError extends Error {}

/** For what a sound pool always satisfies. */
export function expect(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new DamagedPoolError(otherwise);
}

/** For what correct code always satisfies. */
export function invariant(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new InvariantError(otherwise);
}

/** The name of a failed system call's error, such as "ENOSPC". */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** Quotes a user's text for a message, so that no character in it can break the line. */
export function quote(text: string): string {
  return JSON.stringify(text);
}

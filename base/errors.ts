/**
 * Three of the four kinds of error: an operator's mistake, a damaged pool and a broken invariant. The fourth, a
 * client's mistake, gets an error reply and is never an exception.
 */

/** A problem that the operator can fix. It is shown as one line: the cause, then the remedy. */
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

/**
 * A bug in this program. It ends the process with a stack trace, because a restart does less harm than a wrong answer.
 */
export class InvariantError extends Error {}

/** Checks a condition that can be false only if the pool is damaged. */
export function expectIntact(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new DamagedPoolError(otherwise);
}

/** Checks a condition that can be false only if the code has a bug. */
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

/** The one error class that the client throws, and its codes. */
export type CacheErrorCode =
  /** An argument cannot be sent. */
  | "INVALID_ARGUMENT"
  /** Too many requests, or too many bytes of them, are waiting. */
  | "QUEUE_FULL"
  /** `close` was called before. */
  | "CLOSED"
  /** The connection could not be made, or broke before the reply. */
  | "CONNECTION_FAILED"
  /** The server requires a login, and got none or a wrong one. */
  | "LOGIN_FAILED"
  /** No reply came in time. */
  | "TIMEOUT"
  /** The server answered with an error, which is in `reply`. */
  | "REFUSED"
  /** The reply does not fit the request. */
  | "BAD_REPLY"
  /** The pool cannot be read: no server runs on it, this user has no permission, or `connect` was given no pool. */
  | "POOL_UNAVAILABLE"
  /** The pool is not that of the server at the other end of the connection. */
  | "WRONG_POOL";

interface Details {
  readonly mayHaveWritten?: boolean;
  readonly reply?: string;
  readonly cause?: unknown;
}

/** Every failure of the client. */
export class CacheError extends Error {
  override readonly name: "CacheError" = "CacheError";
  /** True if the request was a write, and the server may have carried it out. */
  readonly mayHaveWritten: boolean;
  /** The server's line, if the code is `REFUSED`. */
  readonly reply: string | undefined;
  declare readonly cause?: unknown;

  constructor(
    readonly code: CacheErrorCode,
    message: string,
    { mayHaveWritten = false, reply, cause }: Details = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.mayHaveWritten = mayHaveWritten;
    this.reply = reply;
  }
}

/** @internal */
export function closedError(): CacheError {
  return new CacheError("CLOSED", "the client is closed");
}

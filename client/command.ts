/** The interfaces between the client's layers: a command, the format of its reply, and the channel that carries it. */
import type { Length } from "../base/units.js";
import type { ScanOptions } from "./types.js";

/** Any line of a reply except the last. */
export interface Row {
  readonly words: readonly string[];
  /** The data that follows a `VALUE` line. */
  readonly value: Buffer | undefined;
}

/** A decoder returns this if the reply does not match the request. */
export const MISMATCH: unique symbol = Symbol("mismatch");
export type Decoded<Result> = Result | typeof MISMATCH;

/** A reply is some rows, which all start with the same word, and a last line. */
export interface ReplyFormat<Result> {
  readonly rowWord: "VALUE" | "KEY" | "STAT" | undefined;
  readonly rowsMax: number;
  /**
   * Whether a working server may answer `ERROR` or `CLIENT_ERROR`. If not, such a line means that the server misread
   * the request, and may send more replies for the rest of its bytes.
   */
  readonly isRefusable: boolean;
  decode(last: readonly string[], rows: readonly Row[], key: string | undefined): Decoded<Result>;
}

/** One request, checked and complete. Nothing that the caller does afterwards can change it. */
export interface Command<Result> {
  /** The whole request, line ends included. A string is sent as UTF-8. */
  readonly encoded: string | Buffer;
  readonly byteLength: Length;
  /** Undefined if the command has no key, or several. */
  readonly key: string | undefined;
  /** A command that writes is never sent twice. */
  readonly writes: boolean;
  readonly reply: ReplyFormat<Result>;
}

/** Carries commands to a server, which runs them in the order of the calls to `send`. */
export interface Channel {
  send<Result>(command: Command<Result>): Promise<Result>;
  /** Refuses further commands, and resolves once the earlier ones have finished. */
  close(): Promise<void>;
}

/** Reads from the mapped pool, without the server. A `try` method returns undefined if the server must be asked. */
export interface DirectAccess {
  getSync(key: string): Buffer | undefined;
  tryGetMany(keys: readonly string[]): (Buffer | undefined)[] | undefined;
  tryScan(options: ScanOptions): AsyncIterableIterator<string> | undefined;
}

export function bytesOf({ encoded }: Command<unknown>): Buffer {
  return typeof encoded === "string" ? Buffer.from(encoded) : encoded;
}

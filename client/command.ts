import type { Length } from "../pmem/units.js";
import type { ScanOptions } from "./types.js";

/** A line of a reply before its last. */
export interface Row {
  readonly words: readonly string[];
  /** What follows a `VALUE` line. */
  readonly value: Buffer | undefined;
}

/** What a decoder returns for a reply that cannot be the one to its request. */
export const MISFIT: unique symbol = Symbol("misfit");
export type Decoded<Result> = Result | typeof MISFIT;

/** A reply is some rows, which all start with the same word, and a last line. */
export interface ReplyForm<Result> {
  readonly rowWord: "VALUE" | "KEY" | "STAT" | undefined;
  readonly rowsMax: number;
  /**
   * Whether a sound server may answer `ERROR` or `CLIENT_ERROR`. If not, such a line means that it has misread the
   * request, and may go on to answer the pieces.
   */
  readonly isRefusable: boolean;
  decode(last: readonly string[], rows: readonly Row[], key: string | undefined): Decoded<Result>;
}

/** One request, checked and complete. Nothing that the caller does afterwards can change it. */
export interface Command<Result> {
  /** The whole request, line ends included. A string goes as UTF-8. */
  readonly wire: string | Buffer;
  readonly byteLength: Length;
  /** Undefined if it concerns no key, or many. */
  readonly key: string | undefined;
  /** A command that writes is never sent twice. */
  readonly writes: boolean;
  readonly reply: ReplyForm<Result>;
}

/** Carries commands to a server, which runs them in the order of the calls to `send`. */
export interface Channel {
  send<Result>(command: Command<Result>): Promise<Result>;
  /** Refuses further commands, and resolves once the earlier ones have settled. */
  close(): Promise<void>;
}

/** What a pool adds to a channel. Each `try` gives undefined if the server has to be asked. */
export interface Shortcuts {
  getSync(key: string): Buffer | undefined;
  tryGetMany(keys: readonly string[]): (Buffer | undefined)[] | undefined;
  tryScan(options: ScanOptions): AsyncIterableIterator<string> | undefined;
}

export function bytesOf({ wire }: Command<unknown>): Buffer {
  return typeof wire === "string" ? Buffer.from(wire) : wire;
}

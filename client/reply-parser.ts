/** Parses the bytes from a server into replies, and checks that each matches its request. */
import { type DefaultLogger, MemcacheParser, type ParserPendingData } from "memcache-parser";
import type { Length } from "../base/units.js";
import { VALUE_MAX_BYTES } from "./arguments.js";
import { type Command, MISMATCH, type Row } from "./command.js";
import { CacheError } from "./errors.js";
import { valueLengthOf } from "./replies.js";

/** Says which command the next reply belongs to, and receives its result. */
export interface ReplyHandler {
  expected(): Command<unknown> | undefined;
  accept(result: unknown): void;
  refuse(error: CacheError): void;
}

/** memcache-parser drops a longer line if it arrives in several chunks. */
const LINE_MAX_BYTES: Length = 2000;
const SHOWN_MAX_CHARS = 100;
const LINE_FEED = 0x0a;
const NO_ROWS: readonly Row[] = [];
/** These errors mean that nothing was stored. Any other `SERVER_ERROR` may come from a proxy, which cannot know. */
const NOT_STORED: RegExp = /^SERVER_ERROR (object too large|out of memory)/;

/** memcache-parser reports dropped input only to its logger, so our logger throws this. */
class DroppedInput extends Error {}
function ignore(): void {}
function throwDropped(): never {
  throw new DroppedInput();
}
const LOGGER: DefaultLogger = { debug: ignore, info: ignore, warn: throwDropped, error: throwDropped };

/** After `feed` has thrown, the rest of the stream cannot be trusted. */
export class ReplyParser extends MemcacheParser {
  private rows: Row[] | undefined = undefined;

  constructor(private readonly handler: ReplyHandler) {
    super(LOGGER);
  }

  /** Keeps no reference to `chunk`. Throws the error of the expected command if its reply does not fit. */
  feed(chunk: Buffer): void {
    // Finish a partial line first. Otherwise the parser would count the whole chunk as part of that line's length.
    const restStart = this._partialData === undefined ? 0 : chunk.indexOf(LINE_FEED) + 1;
    try {
      if (restStart > 0) this.onData(chunk.subarray(0, restStart));
      if (restStart < chunk.length) this.onData(restStart > 0 ? chunk.subarray(restStart) : chunk);
    } catch (error) {
      throw error instanceof DroppedInput ? this.mismatchError("a malformed line or value") : error;
    }
    if (this._partialData === undefined) return;
    if (this._partialData.length > LINE_MAX_BYTES) throw this.mismatchError("a line that is too long");
    if (this.handler.expected() === undefined) throw this.mismatchError("more than was asked for");
    this._partialData = Buffer.from(this._partialData);
  }

  override processCmd(words: string[]): number {
    const command = this.handler.expected();
    if (command === undefined) throw this.mismatchError(quoted(words));
    if (words[0] === command.reply.rowWord) this.beginRow(command, words);
    else this.finish(command, words);
    return words.length;
  }

  override receiveResult({ cmdTokens, data }: ParserPendingData): void {
    this.addRow({ words: cmdTokens, value: data });
  }

  private beginRow({ reply }: Command<unknown>, words: string[]): void {
    if ((this.rows?.length ?? 0) >= reply.rowsMax) throw this.mismatchError(quoted(words));
    if (reply.rowWord !== "VALUE") this.addRow({ words, value: undefined });
    else {
      const length = valueLengthOf(words);
      if (!(length <= VALUE_MAX_BYTES)) throw this.mismatchError(quoted(words));
      this.initiatePending(words, length);
    }
  }

  private addRow(row: Row): void {
    if (this.rows === undefined) this.rows = [row];
    else this.rows.push(row);
  }

  private finish(command: Command<unknown>, last: string[]): void {
    const { rows = NO_ROWS } = this;
    this.rows = undefined;
    const result = command.reply.decode(last, rows, command.key);
    if (result !== MISMATCH) this.handler.accept(result);
    else if (rows.length === 0 && isRefusal(command, last[0])) this.handler.refuse(refusalOf(command, last));
    else throw this.mismatchError(quoted(rows.length === 0 ? last : [...rows[0].words, "...", ...last]));
  }

  private mismatchError(what: string): CacheError {
    const mayHaveWritten = this.handler.expected()?.writes;
    return new CacheError("BAD_REPLY", `the reply does not fit the request: the server sent ${what}`, {
      mayHaveWritten,
    });
  }
}

function quoted(words: readonly string[]): string {
  return JSON.stringify(words.join(" ").slice(0, SHOWN_MAX_CHARS));
}

function isRefusal({ reply }: Command<unknown>, word: string): boolean {
  return word === "SERVER_ERROR" || (reply.isRefusable && (word === "CLIENT_ERROR" || word === "ERROR"));
}

function refusalOf({ writes }: Command<unknown>, words: readonly string[]): CacheError {
  const reply = words.join(" ");
  const mayHaveWritten = writes && words[0] === "SERVER_ERROR" && !NOT_STORED.test(reply);
  const hint = reply === "ERROR" ? ": it does not know the command" : "";
  return new CacheError("REFUSED", `the server answered ${quoted(words)}${hint}`, { mayHaveWritten, reply });
}

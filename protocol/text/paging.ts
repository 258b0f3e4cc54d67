/** What `scan` and `box_search` share: `[limit=N] [cursor=C]`, and a reply of `KEY` lines that ends in `END` or `NEXT`. */
import { Slice } from "../../base/bytes.js";
import type { Output } from "../output.js";
import { isPlainKey } from "./dumps.js";
import { Char, type Line } from "./line.js";
import { Reply } from "./replies.js";

const DEFAULT_LIMIT = 100;
const LIMIT_MAX = 10_000;
const LIMIT: Slice = Slice.of("limit=");
const CURSOR: Slice = Slice.of("cursor=");

export const BAD_CURSOR = "bad cursor";

/** The paging arguments of one request. A command makes one, and fills it anew each time. */
export class Paging {
  cursor: string | undefined;
  private givenLimit: number | undefined;

  get limit(): number {
    return this.givenLimit ?? DEFAULT_LIMIT;
  }

  reset(): this {
    this.cursor = undefined;
    this.givenLimit = undefined;
    return this;
  }

  accepts(line: Line, token: number): boolean {
    return line.hasPrefix(token, LIMIT) || line.hasPrefix(token, CURSOR);
  }

  /** Reads a token that it accepts, and returns what is wrong with it, if anything. */
  read(line: Line, token: number): string | undefined {
    if (line.hasPrefix(token, LIMIT)) return this.readLimit(line, token);
    if (this.cursor !== undefined) return "cursor is given twice";
    this.cursor = line.word(token).slice(CURSOR.length);
    return undefined;
  }

  private readLimit(line: Line, token: number): string | undefined {
    if (this.givenLimit !== undefined) return "limit is given twice";
    const isSigned = line.bytes.u8[line.start(token) + LIMIT.length] < Char.zero;
    this.givenLimit = line.uint32(token, LIMIT.length);
    return isSigned || this.limit < 1 || this.limit > LIMIT_MAX ? `limit must be from 1 to ${LIMIT_MAX}` : undefined;
  }
}

/** The key is in Latin-1. */
export function appendKeyLine(output: Output, key: string): void {
  output.appendShortText("KEY ");
  output.appendShortText(isPlainKey(key) ? key : `${Buffer.from(key, "latin1").toString("base64")} b`);
  output.endLine();
}

export function appendPageEnd(output: Output, cursor: string | undefined): void {
  if (cursor === undefined) output.append(Reply.end);
  else output.appendText(`NEXT ${cursor}\r\n`);
}

/** Splits a command line into tokens without copying it, and reads numbers from them. Token 0 is the command. */
import { lowestBit } from "../../base/bits.js";
import { Bytes, Slice, sharedLength } from "../../base/bytes.js";
import { NOT_A_NUMBER, parseUint64, parseUnsigned, type Uint64 } from "../../base/decimal.js";
import type { Length, Offset } from "../../base/units.js";
import { exptimeOfUnsigned } from "../../store/item/expiry.js";
import { Command, commandNamed } from "./commands.js";

export const enum Char {
  lineFeed = 0x0a,
  carriageReturn = 0x0d,
  space = 0x20,
  plus = 0x2b,
  minus = 0x2d,
  point = 0x2e,
  slash = 0x2f,
  zero = 0x30,
  nine = 0x39,
  equals = 0x3d,
}

const enum Word {
  spaces = 0x20202020,
  lineFeeds = 0x0a0a0a0a,
  nore = 0x6e6f7265,
  eply = 0x65706c79,
}

/** No command has more, apart from a retrieval's keys, which are not kept. */
export const TOKENS_KEPT = 24;
const UINT32_MAX = 2 ** 32 - 1;
const INT64_MAX = 2 ** 63;
/** Every negative `exptime` means the same, and is read as -1. */
export const NOT_AN_EXPTIME = -2;

/** The position of the first space or line feed from `start` on, or `end`. */
export function delimiterFrom(bytes: Bytes, start: Offset, end: Offset): Offset {
  const view = bytes.view;
  let at = start;
  for (; at < end - 3; at = (at + 4) | 0) {
    const word = view.getInt32(at, true);
    const delimiters = zeroBytesOf(word ^ Word.spaces) | zeroBytesOf(word ^ Word.lineFeeds);
    if (delimiters !== 0) return (at + (lowestBit(delimiters) >> 3)) | 0;
  }
  while (at < end && bytes.u8[at] !== Char.space && bytes.u8[at] !== Char.lineFeed) at++;
  return at;
}

/** The top bit of the lowest byte that is zero, and perhaps of some above it. */
function zeroBytesOf(word: number): number {
  return ((word - 0x01010101) | 0) & ~word & 0x80808080;
}

/** The position of the first line feed, or `limit`. */
export function lineFeedIn(input: Bytes, start: Offset, limit: Offset): Offset {
  const text = input.u8;
  let at = start;
  while (at < limit && text[at] !== Char.lineFeed) at++;
  return at;
}

export function skipSpaces(text: Uint8Array, start: Offset, end: Offset): Offset {
  let at = start;
  while (at < end && text[at] === Char.space) at++;
  return at;
}

/** Where a token ends, given its delimiter. A carriage return before a line feed belongs to the line end. */
export function tokenEnd(text: Uint8Array, start: Offset, delimiter: Offset): Offset {
  const endsLine = text[delimiter] === Char.lineFeed && delimiter > start;
  return endsLine && text[delimiter - 1] === Char.carriageReturn ? delimiter - 1 : delimiter;
}

export class Line {
  bytes: Bytes = Bytes.allocate(0);
  command: Command = Command.unknown;
  count: number = 0;
  longestToken: Length = 0;
  begin: Offset = 0;
  /** The position after the line feed. */
  end: Offset = 0;
  private readonly starts: Int32Array = new Int32Array(TOKENS_KEPT);
  private readonly ends: Int32Array = new Int32Array(TOKENS_KEPT);

  /** Splits the line at `start`. False if it does not end before `limit`; the tokens that did end are then known. */
  split(bytes: Bytes, start: Offset, limit: Offset): boolean {
    const isWhole = this.findTokens(bytes, start, limit);
    this.command = this.count === 0 ? Command.unknown : commandNamed(bytes, this.starts[0], this.length(0));
    return isWhole;
  }

  start(token: number): Offset {
    return this.starts[token];
  }

  length(token: number): Length {
    return this.ends[token] - this.starts[token];
  }

  slice(token: number, slice: Slice): Slice {
    return slice.point(this.bytes, this.starts[token], this.length(token));
  }

  /** Whether the token is `prefix` and then something more. */
  hasPrefix(token: number, prefix: Slice): boolean {
    const { bytes, start, length } = prefix;
    return this.length(token) > length && sharedLength(bytes, start, this.bytes, this.starts[token], length) === length;
  }

  word(token: number): string {
    return this.slice(token, new Slice()).toString();
  }

  /** The tokens that were kept, as strings. */
  words(): string[] {
    return Array.from({ length: Math.min(this.count, TOKENS_KEPT) }, (_, token) => this.word(token));
  }

  /** Or NOT_A_NUMBER. The number follows `prefix` other bytes, as in a meta flag. */
  uint32(token: number, prefix: Length = 0): number {
    const value = parseUnsigned(this.bytes.u8, this.starts[token] + prefix, this.ends[token]);
    return value > UINT32_MAX ? NOT_A_NUMBER : value;
  }

  /** Or NOT_A_NUMBER. */
  uint64(token: number, prefix: Length = 0): Uint64 {
    return parseUint64(this.bytes.u8, this.starts[token] + prefix, this.ends[token]);
  }

  /** Or NOT_AN_EXPTIME. */
  exptime(token: number, prefix: Length = 0): number {
    const text = this.bytes.u8;
    const start = this.starts[token] + prefix;
    const isNegative = text[start] === Char.minus && text[start + 1] !== Char.plus;
    const size = parseUnsigned(text, isNegative ? start + 1 : start, this.ends[token]);
    if (size === NOT_A_NUMBER || size > INT64_MAX) return NOT_AN_EXPTIME;
    return isNegative && size > 0 ? -1 : exptimeOfUnsigned(size);
  }

  get endsInNoreply(): boolean {
    const last = this.count - 1;
    if (last >= TOKENS_KEPT || this.length(last) !== "noreply".length) return false;
    const view = this.bytes.view;
    return view.getInt32(this.starts[last]) === Word.nore && view.getInt32(this.starts[last] + 3) === Word.eply;
  }

  private findTokens(bytes: Bytes, start: Offset, limit: Offset): boolean {
    const { starts, ends } = this;
    const text = bytes.u8;
    let count = 0;
    let longest = 0;
    let at = start;
    let isWhole = false;
    while (!isWhole) {
      const delimiter = delimiterFrom(bytes, at, limit);
      if (delimiter >= limit) break;
      isWhole = text[delimiter] === Char.lineFeed;
      const end = isWhole ? tokenEnd(text, at, delimiter) : delimiter;
      if (end > at && count++ < TOKENS_KEPT) {
        starts[count - 1] = at;
        ends[count - 1] = end;
      }
      longest = Math.max(longest, end - at);
      at = delimiter + 1;
    }
    this.bytes = bytes;
    this.begin = start;
    this.end = at;
    this.count = count;
    this.longestToken = longest;
    return isWhole;
  }
}

/** The format of each command's reply, and how it is decoded into a result. */
import { UINT32_MAX, UINT64_MAX } from "./arguments.js";
import { type Decoded, MISMATCH, type ReplyFormat, type Row } from "./command.js";
import type { Box, Item } from "./types.js";

export interface Page {
  readonly keys: readonly string[];
  /** Undefined on the last page. */
  readonly cursor: string | undefined;
}

type Words = readonly string[];

export const PAGE_MAX_KEYS = 1000;
/** `stats conns` has a few rows for each of a million connections. */
const STATS_MAX_ROWS = 8_000_000;
const DIGITS: RegExp = /^\d{1,20}$/;
/** A cursor is sent back to the server, so it must be one word. */
const CURSOR: RegExp = /^[!-~]+$/;

const enum ValueWord {
  key = 1,
  flags,
  length,
  casId,
}

/** The length in a `VALUE` line, or NaN if it is not a number. */
export function valueLengthOf(words: Words): number {
  return countOf(words[ValueWord.length]);
}

function countOf(word: string | undefined): number {
  return word !== undefined && DIGITS.test(word) ? Number(word) : Number.NaN;
}

function uint64Of(word: string): Decoded<bigint> {
  return DIGITS.test(word) && BigInt(word) <= UINT64_MAX ? BigInt(word) : MISMATCH;
}

function is(words: Words, word: string): boolean {
  return words.length === 1 && words[0] === word;
}

function oneLine<Result>(isRefusable: boolean, decode: (words: Words) => Decoded<Result>): ReplyFormat<Result> {
  return { rowWord: undefined, rowsMax: 0, isRefusable, decode };
}

function done(isRefusable: boolean, word: string): ReplyFormat<void> {
  return oneLine(isRefusable, (words: Words): Decoded<undefined> => (is(words, word) ? undefined : MISMATCH));
}

function yesOrNo(isRefusable: boolean, yes: string, ...noWords: string[]): ReplyFormat<boolean> {
  return oneLine(isRefusable, (words: Words): Decoded<boolean> => {
    if (is(words, yes)) return true;
    return words.length === 1 && noWords.includes(words[0]) ? false : MISMATCH;
  });
}

function oneValue<Result>(wordCount: number, read: (row: Row) => Decoded<Result>): ReplyFormat<Result | undefined> {
  return {
    rowWord: "VALUE",
    rowsMax: 1,
    isRefusable: false,
    decode(last: Words, rows: readonly Row[], key: string | undefined): Decoded<Result | undefined> {
      if (!is(last, "END")) return MISMATCH;
      if (rows.length === 0) return undefined;
      const { words } = rows[0];
      return words.length === wordCount && words[ValueWord.key] === key ? read(rows[0]) : MISMATCH;
    },
  };
}

export const STORED: ReplyFormat<void> = done(false, "STORED");
export const STORED_OR_NOT: ReplyFormat<boolean> = yesOrNo(false, "STORED", "NOT_STORED");
export const SWAPPED: ReplyFormat<boolean> = yesOrNo(false, "STORED", "EXISTS", "NOT_FOUND");
export const DELETED: ReplyFormat<boolean> = yesOrNo(false, "DELETED", "NOT_FOUND");
export const TOUCHED: ReplyFormat<boolean> = yesOrNo(false, "TOUCHED", "NOT_FOUND");
export const FLUSHED: ReplyFormat<void> = done(true, "OK");
export const LOGGED_IN: ReplyFormat<void> = done(true, "STORED");
export const BOX_STORED: ReplyFormat<boolean> = yesOrNo(true, "STORED", "NOT_FOUND");
export const BOX_DELETED: ReplyFormat<boolean> = yesOrNo(true, "DELETED", "NOT_FOUND");

export const VALUE: ReplyFormat<Buffer | undefined> = oneValue(
  ValueWord.length + 1,
  ({ value }: Row): Decoded<Buffer> => value ?? MISMATCH,
);

export const ITEM: ReplyFormat<Item | undefined> = oneValue(
  ValueWord.casId + 1,
  ({ words, value }: Row): Decoded<Item> => {
    const flags = countOf(words[ValueWord.flags]);
    const casId = uint64Of(words[ValueWord.casId]);
    return value !== undefined && flags <= UINT32_MAX && casId !== MISMATCH ? { value, flags, casId } : MISMATCH;
  },
);

export function valuesOf(keys: ReadonlySet<string>): ReplyFormat<Map<string, Buffer>> {
  return {
    rowWord: "VALUE",
    rowsMax: keys.size,
    isRefusable: false,
    decode(last: Words, rows: readonly Row[]): Decoded<Map<string, Buffer>> {
      const values = new Map<string, Buffer>();
      for (const { words, value } of rows) {
        if (value === undefined || !keys.has(words[ValueWord.key])) return MISMATCH;
        values.set(words[ValueWord.key], value);
      }
      return is(last, "END") ? values : MISMATCH;
    },
  };
}

export const COUNTER: ReplyFormat<bigint | undefined> = oneLine(true, (words: Words): Decoded<bigint | undefined> => {
  if (is(words, "NOT_FOUND")) return undefined;
  return words.length === 1 ? uint64Of(words[0]) : MISMATCH;
});

export const DELETED_COUNT: ReplyFormat<number> = oneLine(true, (words: Words): Decoded<number> => {
  const count = countOf(words[1]);
  return words.length === 2 && words[0] === "DELETED" && count >= 0 ? count : MISMATCH;
});

export const VERSION: ReplyFormat<string> = oneLine(
  true,
  ([first, ...rest]: Words): Decoded<string> => (first === "VERSION" ? rest.join(" ") : MISMATCH),
);

export const BOX: ReplyFormat<Box | undefined> = oneLine(true, (words: Words): Decoded<Box | undefined> => {
  if (is(words, "NOT_FOUND")) return undefined;
  const numbers = words.slice(1).map((word: string): number => (word === "" ? Number.NaN : Number(word)));
  if (words[0] !== "BOX" || numbers.length === 0 || numbers.length % 2 !== 0 || numbers.some(Number.isNaN))
    return MISMATCH;
  return { min: numbers.slice(0, numbers.length / 2), max: numbers.slice(numbers.length / 2) };
});

export const STATS: ReplyFormat<Record<string, string>> = {
  rowWord: "STAT",
  rowsMax: STATS_MAX_ROWS,
  isRefusable: true,
  decode(last: Words, rows: readonly Row[]): Decoded<Record<string, string>> {
    if (!is(last, "END") || rows.some(({ words }: Row): boolean => words.length < 2)) return MISMATCH;
    return Object.fromEntries(rows.map(({ words }: Row): [string, string] => [words[1], words.slice(2).join(" ")]));
  },
};

export const PAGE: ReplyFormat<Page> = {
  rowWord: "KEY",
  rowsMax: PAGE_MAX_KEYS,
  isRefusable: true,
  decode(last: Words, rows: readonly Row[]): Decoded<Page> {
    const keys: string[] = [];
    for (const { words } of rows) {
      if (words.length === 2) keys.push(words[1]);
      else if (words.length === 3 && words[2] === "b") keys.push(Buffer.from(words[1], "base64").toString());
      else return MISMATCH;
    }
    if (is(last, "END")) return { keys, cursor: undefined };
    return last.length === 2 && last[0] === "NEXT" && CURSOR.test(last[1]) ? { keys, cursor: last[1] } : MISMATCH;
  },
};

/** Reads and writes decimal numbers as bytes, without strings. Only very large numbers need a bigint. */
import type { Slice } from "./bytes.js";
import type { Length, Offset } from "./units.js";

export const NOT_A_NUMBER = -1;
export const UINT64_MAX_DIGITS: Length = 20;

/**
 * A whole number below 2⁶⁴. Parsing and `uint64Of` give a double below 2⁵², so that the sum of two is exact, and a
 * bigint from there on. So `===` can compare their results.
 */
export type Uint64 = number | bigint;

const enum Char {
  space = 0x20,
  plus = 0x2b,
  zero = 0x30,
}

/** A counter must end within this many bytes of its value, so that no `incr` reads a megabyte under the lock. */
const COUNTER_MAX_BYTES: Length = 256;
const QUICK_MAX = 2 ** 52;
const WORD = 2 ** 32;
const INT32_MAX = 2 ** 31 - 1;

/** Reads digits after an optional plus. Any other text gives NOT_A_NUMBER. Above 2⁵³ the result is rounded. */
export function parseUnsigned(text: Uint8Array, start: Offset, end: Offset): number {
  let at = start < end && text[start] === Char.plus ? start + 1 : start;
  if (at >= end) return NOT_A_NUMBER;
  let value = 0;
  for (; at < end; at++) {
    const digit = text[at] - Char.zero;
    if (digit < 0 || digit > 9) return NOT_A_NUMBER;
    value = value * 10 + digit;
  }
  return value;
}

export function parseUint64(text: Uint8Array, start: Offset, end: Offset): Uint64 {
  const rounded = parseUnsigned(text, start, end);
  if (rounded < QUICK_MAX) return rounded;
  if (rounded > 2 ** 65) return NOT_A_NUMBER;
  let exact = 0n;
  for (let at = Math.max(start, end - UINT64_MAX_DIGITS); at < end; at++) {
    if (text[at] !== Char.plus) exact = exact * 10n + BigInt(text[at] - Char.zero);
  }
  return exact < 2n ** 64n ? exact : NOT_A_NUMBER;
}

export function uint64Of(high: number, low: number): Uint64 {
  if (high >>> 0 < QUICK_MAX / WORD) return (high >>> 0) * WORD + (low >>> 0);
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}

export function highWord(value: Uint64): number {
  return typeof value === "number" ? (value / WORD) | 0 : Number(BigInt.asIntN(32, value >> 32n));
}

export function lowWord(value: Uint64): number {
  return typeof value === "number" ? value | 0 : Number(BigInt.asIntN(32, value));
}

/** Reads a stored value as memcached's `incr` does: the first word counts, whatever surrounds it. */
export function parseCounter(value: Slice): Uint64 {
  const text = value.bytes.u8;
  const limit = value.start + Math.min(value.length, COUNTER_MAX_BYTES + 1);
  let start = value.start;
  while (start < limit && isWhiteSpace(text[start])) start++;
  let end = start;
  while (end < limit && !isWhiteSpace(text[end]) && text[end] !== 0) end++;
  return end - value.start > COUNTER_MAX_BYTES ? NOT_A_NUMBER : parseUint64(text, start, end);
}

/** Wraps at 2⁶⁴. */
export function increase(value: Uint64, delta: Uint64): Uint64 {
  if (typeof value === "number" && typeof delta === "number") return value + delta;
  return BigInt.asUintN(64, BigInt(value) + BigInt(delta));
}

/** Stops at 0. */
export function decrease(value: Uint64, delta: Uint64): Uint64 {
  if (delta >= value) return 0;
  return typeof value === "number" && typeof delta === "number" ? value - delta : BigInt(value) - BigInt(delta);
}

/** Writes a whole number below 2⁵³, and returns where it ends. */
function writeDecimal(to: Uint8Array, at: Offset, value: number): Offset {
  if (value > INT32_MAX) return writeLongDecimal(to, at, value);
  let rest = value | 0;
  let end = at + 1;
  for (let bound = 10; bound <= rest; bound *= 10) end++;
  for (let digit = end - 1; digit >= at; digit--) {
    const tens = (rest / 10) | 0;
    to[digit] = Char.zero + rest - 10 * tens;
    rest = tens;
  }
  return end;
}

/** Returns where the digits end. */
export function writeUint64(to: Uint8Array, at: Offset, value: Uint64): Offset {
  if (typeof value === "number") return writeDecimal(to, at, value);
  const digits = Buffer.from(value.toString(), "latin1");
  to.set(digits, at);
  return at + digits.length;
}

function writeLongDecimal(to: Uint8Array, at: Offset, value: number): Offset {
  const last = value % 10;
  const end = writeDecimal(to, at, (value - last) / 10);
  to[end] = Char.zero + last;
  return end + 1;
}

function isWhiteSpace(char: number): boolean {
  return char === Char.space || (char >= 0x09 && char <= 0x0d);
}

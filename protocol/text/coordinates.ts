/** The doubles of a box as text. What `formatCoordinate` writes, `readBox` reads back to the bit. */

import { Bytes, copyBytes } from "../../base/bytes.js";
import type { Offset } from "../../base/units.js";
import { type Box, dimensionsOf } from "../../indexes/fbr/box.js";
import { Char, type Line } from "./line.js";

/** The powers of ten that a double holds exactly. */
const POWERS_OF_TEN: Float64Array = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INFINITE = /^[+-]?inf(?:inity)?$/i;

/** A token is copied here, since a Buffer makes a string fastest. */
const SCRATCH: Buffer = Buffer.alloc(64);
const SCRATCH_BYTES: Bytes = Bytes.over(SCRATCH);

/** Fills `box` from the tokens that begin at `first`, and returns what is wrong with them, if anything. */
export function readBox(line: Line, first: number, box: Box, allowsOverflow: boolean): string | undefined {
  for (let nth = 0; nth < box.length; nth++) {
    const start = line.start(first + nth);
    if (readShortDecimal(line.bytes.u8, start, start + line.length(first + nth), box, nth)) continue;
    const word = wordOf(line, first + nth);
    if (DECIMAL.test(word)) {
      box[nth] = Number(word);
      if (!allowsOverflow && !Number.isFinite(box[nth])) return `coordinate ${nth + 1} is too large for a double`;
    } else if (INFINITE.test(word)) box[nth] = word[0] === "-" ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    else return `coordinate ${nth + 1} is not a decimal number`;
  }
  const dimensions = dimensionsOf(box);
  for (let axis = 0; axis < dimensions; axis++) {
    if (box[axis] > box[dimensions + axis]) return `min is above max on axis ${axis + 1}`;
  }
  return undefined;
}

/** JavaScript's `Number`, Python's `float` and C's `strtod` all read it. */
export function formatCoordinate(value: number): string {
  return Object.is(value, -0) ? "-0" : String(value);
}

/**
 * False unless the text is digits, with perhaps a sign and a point, and both they and their power of ten are exact as
 * doubles. One division then rounds correctly. It stores its result, because returning a double may allocate.
 */
function readShortDecimal(text: Uint8Array, start: Offset, end: Offset, box: Box, nth: number): boolean {
  const isNegative = text[start] === Char.minus;
  const first = isNegative || text[start] === Char.plus ? start + 1 : start;
  let digits = 0;
  let point = end;
  for (let at = first; at < end; at++) {
    const char = text[at];
    if (char >= Char.zero && char <= Char.nine) digits = digits * 10 + (char - Char.zero);
    else if (char === Char.point && point === end) point = at;
    else return false;
  }
  const decimals = point === end ? 0 : end - point - 1;
  const hasDigits = point > first || decimals > 0;
  if (!hasDigits || digits > Number.MAX_SAFE_INTEGER || decimals >= POWERS_OF_TEN.length) return false;
  const size = digits / POWERS_OF_TEN[decimals];
  box[nth] = isNegative ? -size : size;
  return true;
}

function wordOf(line: Line, token: number): string {
  const length = line.length(token);
  if (length > SCRATCH.length) return line.word(token);
  copyBytes(SCRATCH_BYTES, 0, line.bytes, line.start(token), length);
  return SCRATCH.toString("latin1", 0, length);
}

/**
 * The compressed path of an adaptive node. It is in the node's header, which is replaced in one store. Symbols are
 * bytes.
 *
 *   low bits first   │ depth: 8 │ prefix length: 8 │ the first two bytes of the prefix: 16 │
 *
 * As in WORT, a node branches at depth + prefix length, which never changes.
 */
import { type Slice, sharedLength } from "../../base/bytes.js";
import type { PrefixFormat } from "../radix/format.js";

const STORED_BYTES = 2;
/** The symbol of a key's end. */
export const END = -1;
/** Beyond every position in a key. */
export const NOWHERE = 255;

export function depthOf(header: number): number {
  return header & 0xff;
}

function prefixLengthOf(header: number): number {
  return (header >> 8) & 0xff;
}

export function branchOf(header: number): number {
  return depthOf(header) + prefixLengthOf(header);
}

function storedByte(header: number, nth: number): number {
  return (header >> (16 + 8 * nth)) & 0xff;
}

/** The header of a node that has `key` below it. */
export function makeHeader(depth: number, branch: number, key: Slice): number {
  let header = depth | ((branch - depth) << 8);
  for (let nth = 0; nth < Math.min(branch - depth, STORED_BYTES); nth++)
    header |= byteAt(key, depth + nth) << (16 + 8 * nth);
  return header;
}

export function byteAt(key: Slice, position: number): number {
  return position < key.length ? key.bytes.u8[key.start + position] : END;
}

export function firstDifference(a: Slice, b: Slice): number {
  const shared = sharedLength(a.bytes, a.start, b.bytes, b.start, Math.min(a.length, b.length));
  return shared === a.length && shared === b.length ? NOWHERE : shared;
}

export const ART_PREFIXES: PrefixFormat = {
  nowhere: NOWHERE,
  storedSymbolsMax: STORED_BYTES,
  symbolAt: byteAt,
  firstDifference,
  depthOf,
  branchOf,
  storedSymbol: storedByte,
  makeHeader,
};

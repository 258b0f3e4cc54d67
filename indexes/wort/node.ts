/**
 * A WORT node, 72 bytes:
 *
 *   0        4           8                                72
 *   │ header │ end child │ children for chunks 0x0 … 0xF │
 *
 *   header, low bits first   │ depth: 9 │ prefix length: 9 │ the first three chunks of the prefix: 12 │
 *   child                    as in radix/child.ts
 *
 * A key is a string of 4-bit chunks, high half of each byte first. All keys below a node agree up to its *branch*,
 * which is depth + prefix length, and the chunk at the branch picks the child. A key that ends at the branch takes the
 * end child, which sorts first.
 */
import { type Slice, sharedLength } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import type { Medium } from "../../pmem/medium.js";
import type { Offset, Ref } from "../../pmem/units.js";
import { type Child, leafOf } from "../radix/child.js";

export const enum Node {
  header = 0,
  endChild = header + 4,
  chunkChildren = endChild + 4,
  bytes = chunkChildren + 16 * 4,
}

const enum Bits {
  position = 9,
  positionMask = (1 << position) - 1,
  prefixShift = 2 * position,
}

/** A header holds this much of its prefix. The rest is read from any leaf below. */
export const STORED_CHUNKS = 3;
/** Beyond every position in a key. */
export const NOWHERE: number = Bits.positionMask;

export function depthOf(header: number): number {
  return header & Bits.positionMask;
}

export function prefixLengthOf(header: number): number {
  return (header >> Bits.position) & Bits.positionMask;
}

export function branchOf(header: number): number {
  return depthOf(header) + prefixLengthOf(header);
}

export function storedChunk(header: number, nth: number): number {
  return (header >> (Bits.prefixShift + 4 * nth)) & 0xf;
}

/** The header of a node that has `key` below it. */
export function makeHeader(depth: number, branch: number, key: Slice): number {
  const stored = Math.min(branch - depth, STORED_CHUNKS);
  let header = depth | ((branch - depth) << Bits.position);
  for (let nth = 0; nth < stored; nth++) header |= chunkAt(key, depth + nth) << (Bits.prefixShift + 4 * nth);
  return header;
}

/** The key's chunk at `position`, or -1 past its end. */
export function chunkAt(key: Slice, position: number): number {
  if (position >> 1 >= key.length) return -1;
  return (key.bytes.u8[key.start + (position >> 1)] >> ((~position & 1) << 2)) & 0xf;
}

/** The slot that `key` takes in a node that branches at `branch`. */
export function slotFor(key: Slice, branch: number): Offset {
  return Node.chunkChildren + 4 * chunkAt(key, branch);
}

/** The first position at which two keys differ, or NOWHERE. */
export function firstDifference(a: Slice, b: Slice): number {
  const position = 2 * sharedLength(a.bytes, a.start, b.bytes, b.start, Math.min(a.length, b.length));
  const chunk = chunkAt(a, position);
  if (chunk !== chunkAt(b, position)) return position;
  return chunk === -1 ? NOWHERE : position + 1;
}

/** The leaf with the lowest key at or below `child`, which is not empty. */
export function firstLeaf(medium: Medium, child: Child): Ref {
  let below = child;
  for (let levels = 0; below > 0 && levels < NOWHERE; levels++) {
    const node = below as Ref;
    below = 0;
    for (let slot: Offset = Node.endChild; below === 0 && slot < Node.bytes; slot += 4)
      below = medium.load32(node, slot);
  }
  expect(below < 0, "a node has no leaf below it");
  return leafOf(below);
}

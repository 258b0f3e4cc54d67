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
import { type Slice, sharedLength } from "../../base/bytes.js";
import type { Offset, Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { expectNode } from "../bounds.js";
import type { Child } from "../radix/child.js";
import type { PrefixFormat, RadixNodes } from "../radix/format.js";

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

const STORED_CHUNKS = 3;
/** Beyond every position in a key. */
export const NOWHERE: number = Bits.positionMask;

export function depthOf(header: number): number {
  return header & Bits.positionMask;
}

function prefixLengthOf(header: number): number {
  return (header >> Bits.position) & Bits.positionMask;
}

export function branchOf(header: number): number {
  return depthOf(header) + prefixLengthOf(header);
}

function storedChunk(header: number, nth: number): number {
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

export const WORT_PREFIXES: PrefixFormat = {
  nowhere: NOWHERE,
  storedSymbolsMax: STORED_CHUNKS,
  symbolAt: chunkAt,
  firstDifference,
  depthOf,
  branchOf,
  storedSymbol: storedChunk,
  makeHeader,
};

export class WortNodes implements RadixNodes {
  readonly sizeClass: SizeClass;

  constructor(private readonly heap: Heap) {
    this.sizeClass = heap.classes.nodes[0];
  }

  slotOf(_node: Ref, chunk: number): Offset {
    return Node.chunkChildren + 4 * chunk;
  }

  childOf(node: Ref, chunk: number): Child {
    return this.heap.medium.load32(node, this.slotOf(node, chunk));
  }

  anyChild(node: Ref): Child {
    let child = 0;
    for (let slot: Offset = Node.endChild; child === 0 && slot < Node.bytes; slot += 4)
      child = this.heap.medium.load32(node, slot);
    return child;
  }

  /** The node's child outside `slot` if it has just one, and otherwise 0. */
  onlySibling(node: Ref, slot: Offset): Child {
    let sibling = 0;
    for (let other: Offset = Node.endChild; other < Node.bytes; other += 4) {
      const child = this.heap.medium.load32(node, other);
      if (child === 0 || other === slot) continue;
      if (sibling !== 0) return 0;
      sibling = child;
    }
    return sibling;
  }

  verified(node: Ref): Ref {
    expectNode(this.heap, this.sizeClass, node);
    return node;
  }
}

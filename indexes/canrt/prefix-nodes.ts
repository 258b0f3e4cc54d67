/**
 * A CANRT prefix node routes the keys that start with its prefix, by the symbol that follows it.
 *
 *   0        4           12              44
 *   │ header │ rank × 8 │ cuts: 256 bits │ child × ranges │ prefix │
 *
 *   header, low bits first   │ branch, the length of the prefix: 8 │ ranges: 9 │
 *
 * A symbol is a byte, or END for a key that ends at the branch. The symbols are divided into ranges, with a child for
 * each. The first range starts at END, and each bit that is set in `cuts` starts another at that byte. For each 32-bit
 * word of `cuts`, a rank counts the bits set in the words before it. So a key finds its range with no search.
 *
 * Only the children ever change. The prefix starts at a key's first byte, so it stays valid under any parent.
 */

import { bitCount, lowestBit } from "../../base/bits.js";
import { Bytes, Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import type { Length, Offset, Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { expectNode } from "../bounds.js";
import type { Child } from "../radix/child.js";
import { byteAt, type Words } from "./data-nodes.js";

// To the tree of prefix nodes, a data node is a leaf.
export { leafChild as dataChild, leafOf as dataNodeOf } from "../radix/child.js";

export const enum Prefix {
  header = 0,
  ranks = header + 4,
  cuts = ranks + 8,
  children = cuts + 32,
  /** Enough for 257 ranges and a prefix of 249 bytes. */
  bytesMax = 1344,
}

export const PREFIX_NODE_SIZES: readonly Length[] = [96, 160, 384, Prefix.bytesMax];
export const END = -1;
export const LAST_SYMBOL = 0xff;

/** A range of symbols. It ends where the next one starts. */
export interface Range {
  readonly first: number;
  readonly child: Child;
}

/** A prefix node in this thread's memory. */
export interface DecodedNode {
  readonly prefix: Buffer;
  readonly ranges: readonly Range[];
}

export function branchOf(words: Words, node: Ref): number {
  return words.load32(node, Prefix.header) & 0xff;
}

function rangeCountOf(words: Words, node: Ref): number {
  return (words.load32(node, Prefix.header) >> 8) & 0x1ff;
}

export function slotOf(range: number): Offset {
  return Prefix.children + 4 * range;
}

export function prefixAt(words: Words, node: Ref): Offset {
  return slotOf(rangeCountOf(words, node));
}

export function sizeFrom(header: number): Length {
  return slotOf((header >> 8) & 0x1ff) + (header & 0xff);
}

/** The number of the range that `key` takes. */
export function rangeFor(words: Words, node: Ref, key: Slice, branch: number): number {
  if (branch >= key.length) return 0;
  const byte = key.bytes.u8[key.start + branch];
  const cutsUpToByte = words.load32(node, Prefix.cuts + 4 * (byte >> 5)) << (~byte & 31);
  return byteAt(words, node, Prefix.ranks + (byte >> 5)) + bitCount(cutsUpToByte);
}

/** Checks that the node's count and ranks agree with its cuts, so that every key takes one of its ranges. */
export function expectSoundCounts(words: Words, node: Ref): void {
  let cuts = 0;
  let areRanksRight = true;
  for (let word = 0; word < 8; word++) {
    areRanksRight &&= byteAt(words, node, Prefix.ranks + word) === cuts;
    cuts += bitCount(words.load32(node, Prefix.cuts + 4 * word));
  }
  expectIntact(
    areRanksRight && rangeCountOf(words, node) === cuts + 1,
    "the counts of a prefix node disagree with its cuts",
  );
}

export function symbolAt(key: Slice, position: number): number {
  return position < key.length ? key.bytes.u8[key.start + position] : END;
}

export function lastOf(ranges: readonly Range[], nth: number): number {
  return nth + 1 < ranges.length ? ranges[nth + 1].first - 1 : LAST_SYMBOL;
}

export function rangesOf(words: Words, node: Ref): Range[] {
  const count = rangeCountOf(words, node);
  const ranges: Range[] = count === 0 ? [] : [{ first: END, child: words.load32(node, slotOf(0)) }];
  for (let word = 0; word < 8; word++) {
    let cuts = words.load32(node, Prefix.cuts + 4 * word);
    for (; cuts !== 0 && ranges.length < count; cuts &= cuts - 1) {
      ranges.push({ first: 32 * word + lowestBit(cuts), child: words.load32(node, slotOf(ranges.length)) });
    }
  }
  return ranges;
}

export function bytesOf({ prefix, ranges }: DecodedNode): Length {
  return slotOf(ranges.length) + prefix.length;
}

function encode({ prefix, ranges }: DecodedNode, { u8, view }: Bytes): void {
  view.setInt32(Prefix.header, prefix.length | (ranges.length << 8), true);
  for (let at: Offset = Prefix.cuts; at < Prefix.children; at += 4) view.setInt32(at, 0);
  for (let nth = 0; nth < ranges.length; nth++) {
    const { first, child } = ranges[nth];
    view.setInt32(slotOf(nth), child, true);
    if (first !== END) u8[Prefix.cuts + (first >> 3)] |= 1 << (first & 7);
  }
  for (let word = 0, rank = 0; word < 8; word++) {
    u8[Prefix.ranks + word] = rank;
    rank += bitCount(view.getInt32(Prefix.cuts + 4 * word));
  }
  for (let at = 0; at < prefix.length; at++) u8[slotOf(ranges.length) + at] = prefix[at];
}

/** The writer's side of prefix nodes. */
export class PrefixNodes {
  private readonly classes: readonly SizeClass[];
  private readonly scratch: Slice = new Slice();
  private readonly draft: Slice = new Slice().point(Bytes.allocate(Prefix.bytesMax), 0, 0);

  constructor(private readonly heap: Heap) {
    this.classes = heap.classes.nodes.slice(1, 1 + PREFIX_NODE_SIZES.length);
  }

  classFor(bytes: Length): SizeClass {
    expectIntact(bytes <= Prefix.bytesMax, "a prefix node is impossibly large");
    let nth = 0;
    while (PREFIX_NODE_SIZES[nth] < bytes) nth++;
    return this.classes[nth];
  }

  /** It is valid until the next call. */
  prefixOf(node: Ref): Slice {
    const { medium } = this.heap;
    return medium.borrow(node, prefixAt(medium, node), branchOf(medium, node), this.scratch);
  }

  /** Checks that the block is a prefix node, and returns it. A writer must call this before it changes or frees one. */
  verified(node: Ref): Ref {
    const { heap } = this;
    expectNode(heap, this.classFor(sizeFrom(heap.medium.load32(node, Prefix.header))), node);
    expectSoundCounts(heap.medium, node);
    return node;
  }

  read(node: Ref): DecodedNode {
    this.verified(node);
    return { prefix: this.prefixOf(node).toBuffer(), ranges: rangesOf(this.heap.medium, node) };
  }

  /** The node's bytes, which are valid until the next call. */
  encoded(decoded: DecodedNode): Slice {
    encode(decoded, this.draft.bytes);
    this.draft.length = bytesOf(decoded);
    return this.draft;
  }

  /** Fills and flushes a block that the caller has reserved. */
  build(decoded: DecodedNode): Ref {
    const { medium } = this.heap;
    const { bytes, length } = this.encoded(decoded);
    const node = this.heap.take(this.classFor(length));
    medium.storeBytes(node, 0, bytes, 0, length);
    medium.flush(node, 0, length);
    return node;
  }
}

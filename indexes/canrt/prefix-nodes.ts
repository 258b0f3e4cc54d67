/**
 * A prefix node routes the keys that start with its prefix, by the symbol that follows it.
 *
 *   0        4           12              44
 *   │ header │ rank × 8 │ cuts: 256 bits │ child × ranges │ prefix │
 *
 *   header, low bits first   │ branch, the length of the prefix: 8 │ ranges: 9 │
 *
 * A symbol is a byte, or END for a key that ends at the branch. The symbols are cut into ranges, with a child for each:
 * the first range starts at END, and each bit among the cuts starts another at that byte. A rank counts the cuts before
 * a word of them, so that a key finds its range with no search.
 *
 * Only the children ever change. The prefix is whole, from a key's first byte, so that it holds under any parent.
 */
import { bitCount, lowestBit } from "../../pmem/bits.js";
import { Bytes, Slice } from "../../pmem/bytes.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import type { Length, Offset, Ref } from "../../pmem/units.js";
import type { Child } from "../radix/child.js";
import { byteAt, type Words } from "./data-nodes.js";

// To the tree of prefix nodes, a data node is a leaf.
export { leafChild as dataChild, leafOf as dataNodeOf } from "../radix/child.js";

export const enum Prefix {
  header = 0,
  ranks = header + 4,
  cuts = ranks + 8,
  children = cuts + 32,
  /** With 257 ranges and a prefix of 249 bytes. */
  bytesMax = 1344,
}

export const PREFIX_NODE_SIZES: readonly Length[] = [96, 160, 384, Prefix.bytesMax];
export const END = -1;
export const LAST_SYMBOL = 0xff;

/** It ends where the next one starts. */
export interface Range {
  readonly first: number;
  readonly child: Child;
}

/** A prefix node in this thread's memory. */
export interface Fork {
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

export function symbolAt(key: Slice, position: number): number {
  return position < key.length ? key.bytes.u8[key.start + position] : END;
}

export function lastOf(ranges: readonly Range[], nth: number): number {
  return nth + 1 < ranges.length ? ranges[nth + 1].first - 1 : LAST_SYMBOL;
}

export function rangesOf(words: Words, node: Ref): Range[] {
  const firsts = [END];
  for (let word = 0; word < 8; word++) {
    for (let cuts = words.load32(node, Prefix.cuts + 4 * word); cuts !== 0; cuts &= cuts - 1)
      firsts.push(32 * word + lowestBit(cuts));
  }
  return firsts
    .slice(0, rangeCountOf(words, node))
    .map((first, nth) => ({ first, child: words.load32(node, slotOf(nth)) }));
}

export function bytesOf({ prefix, ranges }: Fork): Length {
  return slotOf(ranges.length) + prefix.length;
}

/** The node's bytes. */
export function encode(fork: Fork): Buffer {
  const { prefix, ranges } = fork;
  const node = Buffer.allocUnsafe(bytesOf(fork)).fill(0);
  node.writeInt32LE(prefix.length | (ranges.length << 8), Prefix.header);
  ranges.forEach(({ first, child }, nth) => {
    node.writeInt32LE(child, slotOf(nth));
    if (first === END) return;
    node[Prefix.cuts + (first >> 3)] |= 1 << (first & 7);
    for (let word = (first >> 5) + 1; word < 8; word++) node[Prefix.ranks + word]++;
  });
  node.set(prefix, slotOf(ranges.length));
  return node;
}

/**
 * The writer's side of prefix nodes.
 * @singleton
 */
export class PrefixNodes {
  private readonly classes: readonly SizeClass[];
  private readonly scratch: Slice = new Slice();

  constructor(private readonly heap: Heap) {
    this.classes = heap.classes.nodes.slice(1, 1 + PREFIX_NODE_SIZES.length);
  }

  classFor(bytes: Length): SizeClass {
    let nth = 0;
    while (PREFIX_NODE_SIZES[nth] < bytes) nth++;
    return this.classes[nth];
  }

  /** It is valid until the next call. */
  prefixOf(node: Ref): Slice {
    const { medium } = this.heap;
    return medium.borrow(node, prefixAt(medium, node), branchOf(medium, node), this.scratch);
  }

  read(node: Ref): Fork {
    return { prefix: this.prefixOf(node).toBuffer(), ranges: rangesOf(this.heap.medium, node) };
  }

  /** Fills and flushes a block that the caller has reserved. */
  build(fork: Fork): Ref {
    const { medium } = this.heap;
    const content = encode(fork);
    const node = this.heap.take(this.classFor(content.length));
    medium.storeBytes(node, 0, Bytes.over(content), 0, content.length);
    medium.flush(node, 0, content.length);
    return node;
  }
}

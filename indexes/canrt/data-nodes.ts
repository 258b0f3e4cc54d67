/**
 * A CANRT data node holds the leaves of one range of keys, in no order. It is three cache lines:
 *
 *   0        4         8       12    16                  48            176
 *   │ bitmap │ version │ epoch │ tag │ fingerprint × 32 │ leaf × 32 │ unused │
 *
 * The bitmap commits every change, and a replacement flips two bits. So one entry is always kept free.
 *
 * The other words are for readers without the lock, and are never flushed:
 * - The version rises before a free entry is filled. A search that finds it and the bitmap unchanged saw whole entries.
 * - The epoch tells a client that its cached route still leads here. It is cleared before the node leaves the tree, and
 *   no later node gets the same epoch. The tag comes from the pool's secret, so that a client cannot store a value that
 *   looks like a node.
 */

import { lowestBit } from "../../base/bits.js";
import type { Slice } from "../../base/bytes.js";
import { checksum } from "../../base/checksum.js";
import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import type { Offset, Ref } from "../../base/units.js";
import { NULL } from "../../base/units.js";
import { HeaderField } from "../../pmem/header.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { lastSequence } from "../../pmem/heap/intent.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Region, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { expectNode } from "../bounds.js";

export const enum Data {
  entriesMax = 32,
  bitmap = 0,
  version = bitmap + 4,
  epoch = version + 4,
  tag = epoch + 4,
  fingerprints = tag + 4,
  leaves = fingerprints + entriesMax,
  end = leaves + 4 * entriesMax,
  bytes = 3 * Size.line,
}

export const NO_ENTRY = -1;
/** A route to a node without an epoch must not be cached. */
export const NO_EPOCH = 0;
/** Where the tag is taken from. The hash tables use the first half of the seed. */
export const TAG_SOURCE: Offset = Region.header + HeaderField.hashSeed + 8;

/** A pool, or a client's copy of some of it. */
export type Words = Pick<Medium, "load32">;

export interface Entry {
  readonly leaf: Ref;
  readonly fingerprint: number;
}

export function byteAt(words: Words, node: Ref, at: Offset): number {
  return (words.load32(node, at & ~3) >> (at << 3)) & 0xff;
}

/** The hash needs no secret: even if all keys collide, a search makes at most 31 comparisons. */
export function fingerprintOf(key: Slice): number {
  return checksum(key.bytes, key.start, key.length, 0) >>> 24;
}

/** A bit for each entry that has the fingerprint, in use or not. It compares four at a time. */
export function entriesWith(words: Words, node: Ref, fingerprint: number): number {
  const pattern = Math.imul(fingerprint, 0x01010101);
  let entries = 0;
  for (let entry = 0; entry < Data.entriesMax; entry += 4) {
    const difference = words.load32(node, Data.fingerprints + entry) ^ pattern;
    const topBitsOfEqual = ~(((difference & 0x7f7f7f7f) + 0x7f7f7f7f) | difference) & 0x80808080;
    entries |= (Math.imul(topBitsOfEqual, 0x00204081) >>> 28) << entry;
  }
  return entries;
}

export function leafAt(words: Words, node: Ref, entry: number): Ref {
  return words.load32(node, Data.leaves + 4 * entry) as Ref;
}

export function fingerprintAt(words: Words, node: Ref, entry: number): number {
  return byteAt(words, node, Data.fingerprints + entry);
}

export function entriesOf(words: Words, node: Ref): Entry[] {
  const entries: Entry[] = [];
  for (let bits = words.load32(node, Data.bitmap); bits !== 0; bits &= bits - 1) {
    const entry = lowestBit(bits);
    entries.push({ leaf: leafAt(words, node, entry), fingerprint: fingerprintAt(words, node, entry) });
  }
  return entries;
}

/** The writer's side of data nodes. */
export class DataNodes {
  readonly sizeClass: SizeClass;
  private readonly medium: Medium;

  constructor(private readonly heap: Heap) {
    this.medium = heap.medium;
    this.sizeClass = heap.classes.nodes[0];
  }

  bitmapOf(node: Ref): number {
    return this.medium.load32(node, Data.bitmap);
  }

  /** The entry's leaf if it is in use, and otherwise NULL. It may run while a writer does. */
  leafInUse(node: Ref, entry: number): Ref {
    const { medium } = this;
    const version = medium.load32(node, Data.version);
    keepOrder();
    const isInUse = (this.bitmapOf(node) & (1 << entry)) !== 0;
    keepOrder();
    const leaf = leafAt(medium, node, entry);
    keepOrder();
    return isInUse && medium.load32(node, Data.version) === version ? leaf : NULL;
  }

  read(node: Ref): Entry[] {
    this.verify(node);
    const entries = entriesOf(this.medium, node);
    expectIntact(entries.length > 0 && entries.length < Data.entriesMax, "a data node is empty or overfull");
    return entries;
  }

  /** Fills and flushes a block that the caller has reserved. */
  build(entries: readonly Entry[]): Ref {
    const { medium } = this;
    const node = this.heap.take(this.sizeClass);
    medium.store32(node, Data.bitmap, ~(-1 << entries.length));
    this.assignEpoch(node);
    entries.forEach(({ leaf, fingerprint }, entry) => {
      this.fill(node, entry, fingerprint, leaf);
    });
    medium.flush(node, 0, Data.leaves + 4 * entries.length);
    return node;
  }

  /** Commits a leaf into a free entry. The same commit removes the entry `replaced`, unless that is `NO_ENTRY`. */
  readonly add = (node: Ref, fingerprint: number, leaf: Ref, replaced: number): void => {
    const { medium } = this;
    const bitmap = this.bitmapOf(node);
    const entry = lowestBit(~bitmap);
    expectIntact(entry !== NO_ENTRY, "a data node is overfull");
    // The epoch is missing if a crash came between `free` and its commit, or if the pool is damaged.
    if (!this.hasEpoch(node)) {
      this.verify(node);
      this.assignEpoch(node);
    }
    medium.commit32(node, Data.version, (medium.load32(node, Data.version) + 1) | 0);
    this.fill(node, entry, fingerprint, leaf);
    // The fingerprint shares a line with the bitmap, and so is durable no later than it.
    medium.flush(node, Data.leaves + 4 * entry, 4);
    this.heap.commit(node, Data.bitmap, bitmap ^ (1 << entry) ^ (replaced === NO_ENTRY ? 0 : 1 << replaced));
  };

  clear(node: Ref, entry: number): void {
    this.verify(node);
    this.heap.commit(node, Data.bitmap, this.bitmapOf(node) ^ (1 << entry));
  }

  /** Clears the node's epoch, and frees it as part of the current operation. */
  free(node: Ref): void {
    expectNode(this.heap, this.sizeClass, node);
    this.medium.commit32(node, Data.epoch, NO_EPOCH);
    this.heap.free(node);
  }

  /**
   * A valid tag and epoch prove that this is a data node. They share a line with the bitmap, so this saves a cache miss
   * in the span table.
   */
  private verify(node: Ref): void {
    if (!this.hasEpoch(node)) expectNode(this.heap, this.sizeClass, node);
  }

  private hasEpoch(node: Ref): boolean {
    const { medium } = this;
    return (
      medium.load32(node, Data.epoch) !== NO_EPOCH && medium.load32(node, Data.tag) === medium.loadFixed(TAG_SOURCE)
    );
  }

  private assignEpoch(node: Ref): void {
    this.medium.store32(node, Data.tag, this.medium.loadFixed(TAG_SOURCE));
    this.medium.store32(node, Data.epoch, (lastSequence(this.medium) + 1) | 0);
  }

  private fill(node: Ref, entry: number, fingerprint: number, leaf: Ref): void {
    const at = Data.fingerprints + (entry & ~3);
    const shift = 8 * (entry & 3);
    this.medium.store32(node, at, (this.medium.load32(node, at) & ~(0xff << shift)) | (fingerprint << shift));
    this.medium.store32(node, Data.leaves + 4 * entry, leaf);
  }
}

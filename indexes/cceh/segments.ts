/**
 * A CCEH segment is a row of cache-line buckets, each of eight slots: │ hash │ leaf │. The low bits of a hash pick a
 * bucket. The key lies in its *probe window*: a few buckets from that one on, wrapping at the segment's end.
 *
 * A slot is *live* if it has a leaf and its hash belongs to the segment. A slot whose key a split has copied to another
 * segment is not live, and can be used again. The leaf is a slot's commit word.
 */

import { keepOrder } from "../../base/ordering.js";
import { type Length, NULL, type Offset, type Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { topBits } from "./hash.js";

export const enum Slot {
  hash = 0,
  leaf = hash + 4,
  bytes = leaf + 4,
}

export const NO_SLOT: Offset = -1;

export interface Dimensions {
  /** A power of two. */
  readonly segmentBytes: Length;
  /** How many buckets make a probe window. */
  readonly probeLines: number;
}

/** A segment, and the hashes that belong to it: those whose top `depth` bits are those of `hash`. */
export class Home {
  segment: Ref = NULL;
  depth: number = 0;
  hash: number = 0;

  set(segment: Ref, depth: number, hash: number): this {
    this.segment = segment;
    this.depth = depth;
    this.hash = hash;
    return this;
  }

  covers(hash: number): boolean {
    return topBits(hash ^ this.hash, this.depth) === 0;
  }
}

export class Segments {
  readonly bytes: Length;
  readonly windowSlots: number;
  protected readonly medium: Medium;

  constructor(
    protected readonly heap: Heap,
    { segmentBytes, probeLines }: Dimensions,
  ) {
    this.medium = heap.medium;
    this.bytes = segmentBytes;
    this.windowSlots = Math.min(probeLines * Size.line, segmentBytes) / Slot.bytes;
  }

  /** The nth slot of a hash's probe window. */
  probe(hash: number, nth: number): Offset {
    return (Math.imul(hash, Size.line) + nth * Slot.bytes) & (this.bytes - 1);
  }

  hashAt(segment: Ref, slot: Offset): number {
    return this.medium.load32(segment, slot + Slot.hash);
  }

  leafAt(segment: Ref, slot: Offset): Ref {
    return this.medium.load32(segment, slot + Slot.leaf) as Ref;
  }

  isLive(home: Home, slot: Offset): boolean {
    return this.leafAt(home.segment, slot) !== NULL && home.covers(this.hashAt(home.segment, slot));
  }

  freeSlot(home: Home, hash: number): Offset {
    for (let nth = 0; nth < this.windowSlots; nth++)
      if (!this.isLive(home, this.probe(hash, nth))) return this.probe(hash, nth);
    return NO_SLOT;
  }

  liveInWindow(home: Home, hash: number): number {
    let live = 0;
    for (let nth = 0; nth < this.windowSlots; nth++) if (this.isLive(home, this.probe(hash, nth))) live++;
    return live;
  }

  /** Counts no further than `limit` + 1. */
  liveUpTo(home: Home, limit: number): number {
    let live = 0;
    for (let slot = 0; slot < this.bytes && live <= limit; slot += Slot.bytes) if (this.isLive(home, slot)) live++;
    return live;
  }

  /** Fills a free slot and commits. The stores share a line, so no crash can pair the new hash with an old leaf. */
  insert(segment: Ref, slot: Offset, hash: number, leaf: Ref): void {
    const leftBehind = this.leafAt(segment, slot);
    this.medium.store32(segment, slot + Slot.leaf, NULL);
    keepOrder();
    this.medium.store32(segment, slot + Slot.hash, hash);
    // A split may have left a leaf here that was freed since, and whose block now holds the new leaf. Unless the NULL
    // is durable first, recovery would mistake the old value for the commit.
    if (leftBehind === leaf) {
      this.medium.flush(segment, slot, Slot.bytes);
      this.medium.fence();
    }
    this.heap.commit(segment, slot + Slot.leaf, leaf);
  }

  /** Takes a segment, and fills and flushes it with the live slots of `from`, if any, each in the same place. */
  build(from: Home | undefined): Ref {
    const segment = this.heap.take(this.heap.classes.nodes[0]);
    for (let slot = 0; slot < this.bytes; slot += Slot.bytes) {
      const isKept = from?.covers(this.hashAt(from.segment, slot)) === true;
      this.medium.store32(segment, slot + Slot.hash, from && isKept ? this.hashAt(from.segment, slot) : 0);
      this.medium.store32(segment, slot + Slot.leaf, from && isKept ? this.leafAt(from.segment, slot) : NULL);
    }
    this.medium.flush(segment, 0, this.bytes);
    return segment;
  }

  /**
   * Copies the live slots of `from` into free slots of `to`. They become live there when `to` covers their hashes.
   * Slots that a split left in `to` are cleared first, or they would become live again too. False if some probe window
   * is full.
   */
  absorb(to: Home, from: Home): boolean {
    const { medium } = this;
    // The last commit word is the slot of the removal that caused this merge. An empty intent allows plain stores to
    // it.
    this.heap.commitWithoutWord();
    for (let slot = 0; slot < this.bytes; slot += Slot.bytes) {
      if (this.leafAt(to.segment, slot) !== NULL && !this.isLive(to, slot))
        medium.store32(to.segment, slot + Slot.leaf, NULL);
    }
    let fits = true;
    for (let slot = 0; fits && slot < this.bytes; slot += Slot.bytes) {
      if (!this.isLive(from, slot)) continue;
      const hash = this.hashAt(from.segment, slot);
      let nth = 0;
      while (nth < this.windowSlots && this.leafAt(to.segment, this.probe(hash, nth)) !== NULL) nth++;
      fits = nth < this.windowSlots;
      if (!fits) break;
      medium.store32(to.segment, this.probe(hash, nth) + Slot.hash, hash);
      medium.store32(to.segment, this.probe(hash, nth) + Slot.leaf, this.leafAt(from.segment, slot));
    }
    medium.flush(to.segment, 0, this.bytes);
    return fits;
  }
}

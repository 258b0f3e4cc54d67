/**
 * Verifies the checksum of each item that is older than this process, on its first use. That is needed because a start
 * reads no items and a disk can damage them.
 *
 *   │ the damaged items that were counted: 1,024 references │ one bit for every 32 bytes of the pool │
 *
 * A set bit says that an intact item starts there: one that this process wrote or has verified. Writers change bits
 * with plain stores under the lock, and readers set them atomically. So a race can lose only a reader's bit, and that
 * costs one more verification.
 */
import { DamagedPoolError } from "../../base/errors.js";
import { type Length, NULL, type Page, type Ref } from "../../base/units.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { NO_PAGE } from "../../pmem/heap/page-sets.js";
import { type Geometry, Size } from "../../pmem/layout.js";
import { Item } from "./item.js";

/** Beyond this many, a damaged item that cannot be removed is counted each time that it is met. */
const COUNTED_MAX = 1024;
const COUNTED_BYTES: Length = COUNTED_MAX * Int32Array.BYTES_PER_ELEMENT;

/** It means damage only under the write lock, because the allocator marks a block as taken just after the commit. */
export class DanglingReference extends DamagedPoolError {
  constructor() {
    super("a reference leads to no item");
  }
}

export class Verifier {
  private readonly counted: Int32Array;
  private readonly bits: Int32Array;
  private readonly unitShift: number;
  private readonly spanPagesMax: number;
  private readonly item: Item;

  constructor(
    private readonly metadata: HeapMetadata,
    private readonly counters: Counters,
    shared: SharedArrayBuffer = Verifier.share(metadata.geometry),
  ) {
    this.counted = new Int32Array(shared, 0, COUNTED_MAX);
    this.bits = new Int32Array(shared, COUNTED_BYTES);
    this.unitShift = metadata.geometry.unitShift;
    this.spanPagesMax = Math.max(
      ...metadata.classes.all.map(({ holdsNodes, spanPages }) => (holdsNodes ? 0 : spanPages)),
    );
    this.item = new Item(metadata.medium);
  }

  static share(geometry: Geometry): SharedArrayBuffer {
    return new SharedArrayBuffer(COUNTED_BYTES + geometry.poolBytes / Size.blockMin / 8);
  }

  isVerified(block: Ref): boolean {
    const bit = this.bitOf(block);
    return (this.bits[bit >>> 5] & (1 << bit)) !== 0;
  }

  /**
   * Throws `DanglingReference` if no item starts at `block`. Without the lock, a writer can cause a false result, so
   * the caller must validate its read.
   */
  isIntact(block: Ref): boolean {
    return this.isVerified(block) || this.verify(block);
  }

  /**
   * Like `isIntact`, for a caller that compares no key. It also checks that a block starts exactly at `place`: a
   * damaged reference can be a few bytes off, and so share an item's bit.
   */
  startsIntactItem(place: Ref): boolean {
    if (this.blockBytesAt(place) === 0) throw new DanglingReference();
    return this.isIntact(place);
  }

  /**
   * Like `startsIntactItem`, for a reader that runs beside this process's writers. It also accepts a new item that is
   * committed, but whose block the heap has not yet marked as taken.
   */
  startsIntactOrNewItem(place: Ref): boolean {
    return (this.isVerified(place) && this.itemSpanAt(place) !== NO_PAGE) || this.startsIntactItem(place);
  }

  // The public methods below need the write lock.

  /** Like `startsIntactItem`, and it counts each damaged item once in the statistics. */
  verifyOrCount(block: Ref): boolean {
    if (this.startsIntactItem(block)) return true;
    if (this.counted.includes(block)) return false;
    this.counters.add(Counter.damagedItems, 1);
    const free = this.counted.indexOf(NULL);
    if (free >= 0) this.counted[free] = block;
    return false;
  }

  /** Must come before the commit that shows the item to readers. */
  noteWritten(block: Ref): void {
    const bit = this.bitOf(block);
    this.bits[bit >>> 5] |= 1 << bit;
  }

  noteFreed(block: Ref): void {
    const bit = this.bitOf(block);
    this.bits[bit >>> 5] &= ~(1 << bit);
  }

  noteDamagedFreed(block: Ref): void {
    const place = this.counted.indexOf(block);
    if (place >= 0) this.counted[place] = NULL;
  }

  private bitOf(block: Ref): number {
    const { unitShift } = this;
    return unitShift <= Size.blockMinShift ? block >> (Size.blockMinShift - unitShift) : block << 1;
  }

  private verify(block: Ref): boolean {
    const blockBytes = this.blockBytesAt(block);
    if (blockBytes === 0) throw new DanglingReference();
    // A writer can remove an item's box in place, but only once. That can make one try fail, but not two.
    for (let tries = 0; tries < 2; tries++) {
      if (!this.item.isIntactAt(block, blockBytes)) continue;
      const bit = this.bitOf(block);
      Atomics.or(this.bits, bit >>> 5, 1 << bit);
      return true;
    }
    return false;
  }

  /** The size of the taken item block that starts at `place`, or 0 if there is none. `place` may be any number. */
  private blockBytesAt(place: Ref): Length {
    const { metadata } = this;
    const span = this.itemSpanAt(place);
    const sizeClass = span === NO_PAGE ? undefined : metadata.classAt(span);
    if (sizeClass === undefined || !metadata.isTaken(span, metadata.slotOf(sizeClass, span, place))) return 0;
    if (!sizeClass.isLarge) return sizeClass.blockBytes;
    return Math.min(metadata.pagesIn(span), metadata.geometry.pageCount - span) * Size.page;
  }

  /** The span of items in which a block, taken or free, starts at `place`. */
  private itemSpanAt(place: Ref): Page {
    const { metadata } = this;
    const { geometry } = metadata;
    const page = geometry.pageOf(place);
    const lowest = Math.max(geometry.firstHeapPage, page - this.spanPagesMax + 1);
    for (let span = page; span >= lowest && page < geometry.pageCount; span--) {
      const sizeClass = metadata.classAt(span);
      if (sizeClass === undefined) continue;
      if (sizeClass.holdsNodes) return NO_PAGE;
      if (!sizeClass.isLarge) return metadata.spanWithSlotAt(sizeClass, place);
      return place === geometry.refAt(span, 0) ? span : NO_PAGE;
    }
    return NO_PAGE;
  }
}

/** Buckets with two choices for each key, and the moves that make room in them. Cuckoo and level hashing use them. */
import type { Slice } from "../../../base/bytes.js";
import { secondHash } from "./scheme.js";
import { NO_SLOT, type Slot, type Table } from "./table.js";

export interface Row {
  /** The row's start and length, as multiples of `Table.width`. The length is a power of two. */
  readonly start: number;
  readonly length: number;
  /** A power of two. */
  readonly bucketSlots: number;
  /** How many keys `displace` may try to move. */
  readonly triesMax: number;
}

/** A row of buckets. Each key may be in either of two. A bucket is identified by its first slot. */
export class Buckets {
  private readonly bucketSlots: number;
  /** The slots that `displace` has reached: the new key's two buckets, then the other bucket of each key that it tried. */
  private readonly reached: Int32Array;

  constructor(
    private readonly table: Table,
    private readonly row: Row,
  ) {
    this.bucketSlots = row.bucketSlots;
    this.reached = new Int32Array((2 + row.triesMax) * row.bucketSlots);
  }

  first(hash: number): Slot {
    const { width } = this.table;
    return this.row.start * width + (Math.imul(hash, this.bucketSlots) & (this.row.length * width - 1));
  }

  second(hash: number): Slot {
    return this.first(secondHash(hash));
  }

  find(hash: number, key: Slice | undefined): Slot {
    const slot = this.table.search(this.first(hash), this.bucketSlots, hash, key);
    return slot === NO_SLOT ? this.table.search(this.second(hash), this.bucketSlots, hash, key) : slot;
  }

  prefetch(hash: number): number {
    return this.table.hashAt(this.first(hash)) ^ this.table.hashAt(this.second(hash));
  }

  firstFreeSlot(hash: number): Slot {
    const slot = this.table.firstFree(this.first(hash), this.bucketSlots);
    return slot === NO_SLOT ? this.table.firstFree(this.second(hash), this.bucketSlots) : slot;
  }

  /** A free slot in the emptier of the two buckets. */
  balancedFreeSlot(hash: number): Slot {
    const { table, bucketSlots } = this;
    const first = this.first(hash);
    const second = this.second(hash);
    const isSecondEmptier = table.countFree(second, bucketSlots) > table.countFree(first, bucketSlots);
    return table.firstFree(isSecondEmptier ? second : first, bucketSlots);
  }

  /**
   * Frees a slot in one of two full buckets. The search is breadth first, so it moves the fewest keys. If it fails, it
   * has moved none.
   */
  displace(hash: number): Slot {
    this.reach(0, this.first(hash));
    this.reach(1, this.second(hash));
    for (let tried = 0; tried < this.row.triesMax; tried++) {
      const bucket = this.otherBucket(this.reached[tried]);
      const free = this.table.firstFree(bucket, this.bucketSlots);
      if (free !== NO_SLOT) return this.moveChain(tried, free);
      this.reach(2 + tried, bucket);
    }
    return NO_SLOT;
  }

  /** Frees a slot in one of two full buckets, by moving its key to another row. */
  displaceTo(other: Buckets, hash: number): Slot {
    this.reach(0, this.first(hash));
    this.reach(1, this.second(hash));
    for (let tried = 0; tried < 2 * this.bucketSlots; tried++) {
      const free = other.balancedFreeSlot(this.table.hashAt(this.reached[tried]));
      if (free !== NO_SLOT) return this.moveChain(tried, free);
    }
    return NO_SLOT;
  }

  private reach(nth: number, bucket: Slot): void {
    for (let slot = 0; slot < this.bucketSlots; slot++) this.reached[nth * this.bucketSlots + slot] = bucket + slot;
  }

  private otherBucket(slot: Slot): Slot {
    const hash = this.table.hashAt(slot);
    const first = this.first(hash);
    return first === (slot & -this.bucketSlots) ? this.second(hash) : first;
  }

  /**
   * Moves the last key of the chain first, so that every key stays in the table. Returns the slot that becomes free.
   */
  private moveChain(last: number, end: Slot): Slot {
    let free = end;
    for (let nth = last; nth >= 0; nth = Math.floor(nth / this.bucketSlots) - 2) {
      this.table.move(this.reached[nth], free);
      free = this.reached[nth];
    }
    return free;
  }
}

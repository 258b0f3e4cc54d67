/**
 * The table of "Write-Optimized and High-Performance Hashing Index Scheme for Persistent Memory". A key lies in one of
 * two buckets of the top level, or of two in the bottom level, which is half as long. An insertion moves one key at most.
 *
 *   before   │ bottom │ top             │
 *   after             │ bottom          │ top                               │
 *
 * When the table grows, its top becomes the bottom as it is, and only the keys of the old bottom are rehashed.
 */
import type { Slice } from "../../../base/bytes.js";
import type { IndexKind } from "../../index.js";
import { Buckets } from "./buckets.js";
import { Scheme } from "./scheme.js";
import { staticHashKind } from "./static-hash.js";
import { NO_SLOT, type Slot, type Table } from "./table.js";

const BUCKET_SLOTS = 4;
const MINIATURE_BUCKET_SLOTS = 2;
const LEAD_MAX = 64;

class Level extends Scheme {
  override readonly widths: number = 3;
  override readonly keptWidths: number = 2;
  private readonly bottom: Buckets;
  private readonly top: Buckets;
  /**
   * Recent hits of this thread in the bottom, minus those in the top. After a rehash the bottom has most of the keys.
   */
  private bottomLead: number = 0;

  constructor(table: Table, bucketSlots: number) {
    super(table);
    // Only the keys in the new key's own two buckets are tried, so at most one key moves.
    const triesMax = 2 * bucketSlots;
    this.bottom = new Buckets(table, { start: 0, length: 1, bucketSlots, triesMax });
    this.top = new Buckets(table, { start: 1, length: 2, bucketSlots, triesMax });
  }

  /** The likelier level is searched first. */
  find(hash: number, key: Slice | undefined): Slot {
    const { bottom, top, bottomLead } = this;
    let slot = (bottomLead > 0 ? bottom : top).find(hash, key);
    if (slot === NO_SLOT) slot = (bottomLead > 0 ? top : bottom).find(hash, key);
    if (slot === NO_SLOT) return NO_SLOT;
    this.bottomLead =
      slot < this.table.width ? Math.min(bottomLead + 1, LEAD_MAX) : Math.max(bottomLead - 1, -LEAD_MAX);
    return slot;
  }

  prefetch(hash: number): number {
    return this.top.prefetch(hash) ^ this.bottom.prefetch(hash);
  }

  /** In a draft the bottom is not used, because it may still be the top of the table in use. */
  freeSlot(hash: number): Slot {
    const slot = this.top.balancedFreeSlot(hash);
    return slot !== NO_SLOT || this.table.isDraft ? slot : this.bottom.balancedFreeSlot(hash);
  }

  /** Moves a key within the top, within the bottom, or from the bottom to the top. */
  override displace(hash: number): Slot {
    let slot = this.top.displace(hash);
    if (slot !== NO_SLOT || this.table.isDraft) return slot;
    slot = this.bottom.displace(hash);
    return slot === NO_SLOT ? this.bottom.displaceTo(this.top, hash) : slot;
  }
}

export const level: IndexKind = staticHashKind(
  (table) => new Level(table, BUCKET_SLOTS),
  (table) => new Level(table, MINIATURE_BUCKET_SLOTS),
);

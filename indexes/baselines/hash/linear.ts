/**
 * Linear probing: a key lies at the slot that its hash picks or after it, with no empty slot between. The table wraps at
 * its end, and doubles when it is 95% full.
 *
 * A removal closes its gap by moving later keys back, one operation for each. Meanwhile the gap holds a tombstone, which a
 * search passes over. One that a crash leaves behind is a free slot to the next key that comes by.
 */

import type { Slice } from "../../../pmem/bytes.js";
import { expect } from "../../../pmem/errors.js";
import { NULL, type Ref } from "../../../pmem/units.js";
import type { IndexKind } from "../../index.js";
import { Scheme } from "./scheme.js";
import { staticHashKind } from "./static-hash.js";
import { NO_SLOT, RUN_GOES_ON, type Slot } from "./table.js";

const TOMBSTONE = -1 as Ref;
/** A gap stops at an empty slot. It goes round the table only if tombstones have taken all of those. */
const LAPS_MAX = 4;

class Linear extends Scheme {
  override readonly loadMax: number = 0.95;

  find(hash: number, key: Slice | undefined): Slot {
    const { table } = this;
    for (let passed = 0; passed < table.width; ) {
      const from = this.wrap(hash + passed);
      const count = this.restOfChunk(from);
      const slot = table.searchRun(from, count, hash, key);
      if (slot !== RUN_GOES_ON) return slot;
      passed += count;
    }
    return NO_SLOT;
  }

  touch(hash: number): number {
    return this.table.hashAt(this.wrap(hash));
  }

  vacancy(hash: number): Slot {
    const { table } = this;
    let slot = NO_SLOT;
    for (let passed = 0; slot === NO_SLOT && passed < table.width; ) {
      const from = this.wrap(hash + passed);
      const count = this.restOfChunk(from);
      slot = table.firstFree(from, count);
      passed += count;
    }
    return slot;
  }

  override remove(slot: Slot): void {
    let gap = slot;
    let heir = this.heirOf(gap);
    this.table.clear(gap, heir === NO_SLOT ? NULL : TOMBSTONE);
    for (let passed = 0; heir !== NO_SLOT; ) {
      passed += this.wrap(heir - gap);
      expect(passed < LAPS_MAX * this.table.width, "a table has no free slot");
      const next = this.heirOf(heir);
      this.table.move(heir, gap, next === NO_SLOT ? NULL : TOMBSTONE);
      gap = heir;
      heir = next;
    }
  }

  override isBoundary(slot: Slot): boolean {
    return this.table.leafAt(slot) === NULL;
  }

  /** The first key that can only be found by way of `gap`. */
  private heirOf(gap: Slot): Slot {
    const { table } = this;
    for (let distance = 1; distance < table.width; distance++) {
      const slot = this.wrap(gap + distance);
      const leaf = table.leafAt(slot);
      if (leaf === NULL) break;
      if (leaf !== TOMBSTONE && this.wrap(slot - table.hashAt(slot)) >= distance) return slot;
    }
    return NO_SLOT;
  }

  private restOfChunk(from: Slot): number {
    return this.table.chunkSlots - (from & (this.table.chunkSlots - 1));
  }

  private wrap(position: number): Slot {
    return position & (this.table.width - 1);
  }
}

export const linear: IndexKind = staticHashKind((table) => new Linear(table));

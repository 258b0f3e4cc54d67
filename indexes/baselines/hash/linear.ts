/**
 * Linear probing: a key lies at the slot that its hash picks or after it, with no empty slot between. The table wraps at
 * its end, and doubles when it is 95% full.
 *
 * A removal closes its gap by moving later keys back, one operation for each. Meanwhile the gap holds a tombstone,
 * which a search passes over. If a crash leaves a tombstone behind, an insertion can use it as a free slot.
 */

import type { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { NULL, type Ref } from "../../../base/units.js";
import type { IndexKind } from "../../index.js";
import { Scheme } from "./scheme.js";
import { staticHashKind } from "./static-hash.js";
import { NO_SLOT, RUN_GOES_ON, type Slot } from "./table.js";

const TOMBSTONE = -1 as Ref;
/** Closing a gap stops at an empty slot. It goes all round the table only if tombstones fill every free slot. */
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

  prefetch(hash: number): number {
    return this.table.hashAt(this.wrap(hash));
  }

  freeSlot(hash: number): Slot {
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
    let mover = this.keyToMoveInto(gap);
    this.table.clear(gap, mover === NO_SLOT ? NULL : TOMBSTONE);
    for (let passed = 0; mover !== NO_SLOT; ) {
      passed += this.wrap(mover - gap);
      expectIntact(passed < LAPS_MAX * this.table.width, "a table has no free slot");
      const next = this.keyToMoveInto(mover);
      this.table.move(mover, gap, next === NO_SLOT ? NULL : TOMBSTONE);
      gap = mover;
      mover = next;
    }
  }

  override isBoundary(slot: Slot): boolean {
    return this.table.leafAt(slot) === NULL;
  }

  /** The slot of the first key whose search passes through `gap`. */
  private keyToMoveInto(gap: Slot): Slot {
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

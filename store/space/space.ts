import type { Slice } from "../../pmem/bytes.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../pmem/heap/usage.js";
import type { Length } from "../../pmem/units.js";
import type { Counters } from "../counters.js";
import type { Lifetimes } from "../lifetimes.js";
import type { Table } from "../table.js";
import { Compactor } from "./compactor.js";
import { Evictor } from "./evictor.js";
import { Sweeper } from "./sweeper.js";

/** Room for the item can cost the index its room, and the other way round, but not for long. */
const ROUNDS_MAX = 16;
/** Stale hints may send the sweeper to this many spans in vain for one write: about a millisecond. */
const VAIN_SWEEPS_MAX = 256;
/** When every item has credit, the hand passes this many spans, for about a millisecond, and then takes the next. */
const VAIN_PASSES_MAX = 1024;
/** A run of pages is tried at this many places before items that cannot move are evicted, or the write refused. */
const GENTLE_CLEARS_MAX = 16;

/**
 * Finds room for a write before it starts. It takes the cheapest loss first: dead items, then free space that is in the
 * wrong class or in pieces, and only then live items.
 */
export class Space {
  readonly sweeper: Sweeper;
  private readonly heap: Heap;
  private readonly evictor: Evictor;
  private readonly compactor: Compactor;

  constructor(
    private readonly table: Table,
    lifetimes: Lifetimes,
    counters: Counters,
    private readonly mayEvict: boolean,
  ) {
    this.heap = table.heap;
    this.sweeper = new Sweeper(table, lifetimes, counters);
    this.evictor = new Evictor(table, lifetimes, counters);
    this.compactor = new Compactor(table, this.evictor, counters);
  }

  /** Reserves a block for an item and what the index needs for its key. Any item may move or go meanwhile. */
  reserve(key: Slice, sizeClass: SizeClass, bytes: Length): boolean {
    for (let round = 0; round < ROUNDS_MAX; round++) {
      const lacking = this.table.index.prepare(key);
      if (lacking === undefined && this.heap.reserve(sizeClass, bytes)) return true;
      const madeRoom = lacking ? this.makeRoom(lacking, lacking.blockBytes) : this.makeRoom(sizeClass, bytes);
      if (!madeRoom) return false;
    }
    return false;
  }

  private makeRoom(sizeClass: SizeClass, bytes: Length): boolean {
    const pages = sizeClass.pagesFor(bytes);
    const hand = this.table.hand;
    let vainSweeps = 0;
    let vainPasses = 0;
    let clears = 0;
    // Whether anything was freed since the last look for room.
    let changed = true;
    while (!(changed && this.heap.reserve(sizeClass, bytes))) {
      if (vainSweeps < VAIN_SWEEPS_MAX && this.sweeper.hasWork) {
        if (this.sweeper.step() === 0) vainSweeps++;
        continue;
      }
      if (changed && pages > 1 && freePagesOf(this.heap.ledger) >= pages) {
        const isLastResort = ++clears > GENTLE_CLEARS_MAX;
        if (isLastResort && !this.mayEvict) return false;
        if (this.compactor.clearRunAtHand(pages, isLastResort)) continue;
        if (!this.mayEvict) {
          hand.moveTo(hand.page + pages);
          continue;
        }
      } else if (changed && this.compactor.releaseSpan()) continue;
      if (!this.mayEvict) return false;
      changed = this.evictor.advance(vainPasses >= VAIN_PASSES_MAX) > 0;
      vainPasses = changed ? 0 : vainPasses + 1;
      // A whole turn that may take any item has found none.
      if (vainPasses > VAIN_PASSES_MAX + this.heap.geometry.heapPages) return false;
    }
    return true;
  }
}

import type { Box } from "../../indexes/fbr/box.js";
import type { Slice } from "../../pmem/bytes.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../pmem/heap/usage.js";
import type { Length } from "../../pmem/units.js";
import type { Counters } from "../counters.js";
import type { Item } from "../item.js";
import type { Lifetimes } from "../lifetimes.js";
import type { Table } from "../table.js";
import { Compactor } from "./compactor.js";
import { Evictor, Mercy } from "./evictor.js";
import { Sweeper } from "./sweeper.js";

/** Room for the item can cost the index its room, and the other way round, but not for long. */
const ROUNDS_MAX = 32;
/** Stale hints may send the sweeper to this many spans in vain for one write: about a millisecond. */
const VAIN_SWEEPS_MAX = 256;
/** Within one write, the hand loses a degree of mercy after this many spans, and this many more for each page needed. */
const PATIENT_PASSES = 1024;
const PATIENT_PASSES_PER_PAGE = 16;
/** A run of pages is tried at this many places before items that cannot move are evicted, or the write refused. */
const GENTLE_CLEARS_MAX = 16;

/**
 * Finds room for a write before it starts. It takes the cheapest loss first: dead items, then free space that is in the
 * wrong class or in pieces, and only then live items.
 * @singleton
 */
export class Space {
  readonly sweeper: Sweeper;
  private readonly heap: Heap;
  private readonly evictor: Evictor;
  private readonly compactor: Compactor;
  // What the present search for room has spent.
  private vainSweeps: number = 0;
  private clears: number = 0;
  private passes: number = 0;

  constructor(
    private readonly table: Table,
    lifetimes: Lifetimes,
    counters: Counters,
    private readonly mayEvict: boolean,
  ) {
    this.heap = table.heap;
    this.sweeper = new Sweeper(table, lifetimes, counters);
    this.evictor = new Evictor(table, lifetimes, counters);
    this.compactor = new Compactor(table, this.evictor, lifetimes, counters);
  }

  /** Reserves a block for an item and what the indexes need for its key and box. Any item may move or go meanwhile. */
  reserve(key: Slice, box: Box | undefined, sizeClass: SizeClass, bytes: Length): boolean {
    for (let round = 0; round < ROUNDS_MAX; round++) {
      const shortage = this.table.prepare(key, box) ?? this.heap.request(sizeClass, bytes);
      if (shortage === undefined) return true;
      if (shortage.count === 0 || !this.makeRoom(shortage)) break;
    }
    this.table.boxes.uprootIfEmpty();
    return false;
  }

  /** The same, but `item` can only move. */
  reserveKeeping(item: Item, key: Slice, box: Box | undefined, sizeClass: SizeClass, bytes: Length): boolean {
    this.evictor.pinned = item.serial;
    const isReserved = this.reserve(key, box, sizeClass, bytes);
    this.evictor.pinned = 0;
    return isReserved;
  }

  private makeRoom({ sizeClass, bytes, count }: Shortage): boolean {
    const pages = sizeClass.pagesFor(bytes);
    this.vainSweeps = 0;
    this.clears = 0;
    this.passes = 0;
    while (!this.heap.reserve(sizeClass, bytes, count)) {
      if (!(this.sweep() || this.compact(sizeClass, pages) || (this.mayEvict && this.evict(pages)))) return false;
    }
    return true;
  }

  private sweep(): boolean {
    // A pause is better than a refusal while dead items hold space.
    for (; (this.vainSweeps < VAIN_SWEEPS_MAX || !this.mayEvict) && this.sweeper.hasWork; this.vainSweeps++) {
      if (this.sweeper.step() > 0) return true;
    }
    return false;
  }

  /** Works towards `pages` free pages in a row. */
  private compact(needy: SizeClass, pages: number): boolean {
    const { compactor } = this;
    const clock = this.table.clock;
    if (pages === 1 || freePagesOf(this.heap.ledger) < pages) return compactor.releaseSpan(needy);
    if (this.mayEvict) {
      return compactor.clearRunAtHand(pages, ++this.clears > GENTLE_CLEARS_MAX) || compactor.releaseSpan(needy);
    }
    // No eviction will move the hand on, so this does.
    for (; this.clears < GENTLE_CLEARS_MAX; this.clears++, clock.moveHand(clock.hand + pages)) {
      if (compactor.clearRunAtHand(pages, false)) return true;
    }
    return compactor.releaseSpan(needy);
  }

  /** Moves the hand on until it has freed something. False only if there are no items. */
  private evict(pages: number): boolean {
    const patience = PATIENT_PASSES + pages * PATIENT_PASSES_PER_PAGE;
    for (let left = Mercy.none * patience + this.heap.geometry.heapPages; left > 0; left--) {
      if (this.evictor.advance(Math.min((this.passes++ / patience) | 0, Mercy.none))) return true;
    }
    return false;
  }
}

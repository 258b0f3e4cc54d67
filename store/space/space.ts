import type { Slice } from "../../base/bytes.js";
import type { Length } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Counters } from "../../metrics/counters.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../pmem/heap/usage.js";
import type { ExpiryRules } from "../item/expiry.js";
import type { Item } from "../item/item.js";
import type { Table } from "../write/item-mutations.js";
import { Compactor } from "./compactor.js";
import { EvictionLevel, Evictor } from "./evictor.js";
import { Sweeper } from "./sweeper.js";
import { Victims } from "./victims.js";

/** Room for the item can cost the index its room, and the other way round, but not for long. */
const ROUNDS_MAX = 32;
/** The spans that one search may sweep, and how many more for each page that it needs. */
const SWEEPS_MAX = 256;
const SWEEPS_PER_PAGE = 4;
/** The same for the spans that it may vacate. */
const RELEASES_MAX = 16;
const RELEASES_PER_PAGE = 2;
/** Within one search, the hand loses a degree of level after this many spans, and this many more for each page needed. */
const PATIENT_PASSES = 1024;
const PATIENT_PASSES_PER_PAGE = 16;
/** After that it passes at most this many pages that have no item, at two loads each: 4 GiB of index in a row. */
const IDLE_PASSES_MAX = 2 ** 18;
/** A run of pages is tried at this many places before items that cannot move are evicted, or the write refused. */
const GENTLE_CLEARS_MAX = 16;
const CLEARS_MAX = 256;

/**
 * Finds room for a write before it starts. It takes the cheapest loss first: dead items, then free space that is in the
 * wrong class or in pieces, and only then live items.
 *
 * Each kind of step has a limit that follows the size of the write, and not that of the pool or of a backlog.
 * @singleton
 */
export class Space {
  readonly sweeper: Sweeper;
  private readonly heap: Heap;
  private readonly victims: Victims;
  private readonly evictor: Evictor;
  private readonly compactor: Compactor;
  // What the present search for room has spent.
  private sweeps: number = 0;
  private releases: number = 0;
  private clears: number = 0;
  private passes: number = 0;

  constructor(
    private readonly table: Table,
    expiryRules: ExpiryRules,
    counters: Counters,
    private readonly mayEvict: boolean,
  ) {
    this.heap = table.heap;
    this.victims = new Victims(table, expiryRules, counters);
    this.sweeper = new Sweeper(table, expiryRules, this.victims);
    this.evictor = new Evictor(table, this.victims);
    this.compactor = new Compactor(table, this.victims, this.sweeper, counters);
  }

  /** Reserves a block for an item and what the indexes need for its key and box. Any item may move or go meanwhile. */
  reserve(key: Slice, box: Box | undefined, sizeClass: SizeClass, bytes: Length): boolean {
    for (let round = 0; round < ROUNDS_MAX; round++) {
      const shortage = this.table.prepare(key, box) ?? this.heap.request(sizeClass, bytes);
      if (shortage === undefined) return true;
      if (shortage.count === 0 || !this.makeRoom(shortage)) break;
    }
    this.table.boxes.freeTreeIfEmpty();
    return false;
  }

  /** The same, but `item` can only move. */
  reserveKeeping(item: Item, key: Slice, box: Box | undefined, sizeClass: SizeClass, bytes: Length): boolean {
    this.victims.pinned = item.serial;
    const isReserved = this.reserve(key, box, sizeClass, bytes);
    this.victims.pinned = 0;
    return isReserved;
  }

  private makeRoom({ sizeClass, bytes, count }: Shortage): boolean {
    const { heap } = this;
    const pages = sizeClass.pagesFor(bytes);
    this.sweeps = 0;
    this.releases = 0;
    this.clears = 0;
    this.passes = 0;
    while (!heap.reserve(sizeClass, bytes, count)) {
      // Sweeps and compaction take turns. A sweep frees blocks, and they may be of no use until they make a whole page.
      const hasSwept = this.sweep(pages);
      if (hasSwept && heap.reserve(sizeClass, bytes, count)) break;
      if (!(this.compact(sizeClass, pages) || hasSwept || (this.mayEvict && this.evict(pages)))) return false;
    }
    return true;
  }

  private sweep(pages: number): boolean {
    if (!this.sweeper.hasWork || this.sweeps++ >= SWEEPS_MAX + pages * SWEEPS_PER_PAGE) return false;
    this.sweeper.step();
    return true;
  }

  /** Works towards `pages` free pages in a row. */
  private compact(needy: SizeClass, pages: number): boolean {
    if (pages > 1 && freePagesOf(this.heap.metadata) >= pages && this.clearRun(pages)) return true;
    if (this.releases >= RELEASES_MAX + pages * RELEASES_PER_PAGE || !this.compactor.releaseSpan(needy)) return false;
    this.releases++;
    return true;
  }

  private clearRun(pages: number): boolean {
    const { compactor } = this;
    const { clock } = this.table;
    if (this.clears++ === 0 && compactor.clearRunNearLastFreed(pages)) return true;
    if (this.mayEvict)
      return this.clears <= CLEARS_MAX && compactor.clearRunAtHand(pages, this.clears > GENTLE_CLEARS_MAX);
    // No eviction will move the hand on, so this does.
    for (; this.clears <= GENTLE_CLEARS_MAX; this.clears++, clock.moveHand(clock.hand + pages)) {
      if (compactor.clearRunAtHand(pages, false)) return true;
    }
    return false;
  }

  /** Moves the hand on until it has freed something. False if it finds no item. */
  private evict(pages: number): boolean {
    const patience = PATIENT_PASSES + pages * PATIENT_PASSES_PER_PAGE;
    const passesMax = (EvictionLevel.none + 1) * patience + Math.min(this.heap.geometry.heapPages, IDLE_PASSES_MAX);
    while (this.passes < passesMax && this.clears <= CLEARS_MAX) {
      if (this.evictor.advance(Math.min((this.passes++ / patience) | 0, EvictionLevel.none))) return true;
    }
    return false;
  }
}

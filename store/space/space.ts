/**
 * Finds room for a write before it starts. It first frees dead items, then compacts free space that is in the wrong
 * class or in pieces, and only then evicts live items.
 *
 * Each kind of step has a limit that grows with the size of the write, and not with the pool or the number of dead
 * items.
 */
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../pmem/heap/usage.js";
import type { EvictionClock } from "../item/eviction-clock.js";
import type { Item } from "../item/item.js";
import { Compactor } from "./compactor.js";
import { EvictionLevel, Evictor } from "./evictor.js";
import type { SpaceParts } from "./parts.js";
import { Slider } from "./slider.js";
import { Sweeper } from "./sweeper.js";
import { Victims } from "./victims.js";

/** The spans that one search may sweep, and how many more for each page that it needs. */
const SWEEPS_MAX = 256;
const SWEEPS_PER_PAGE = 4;
/** The same for the spans that it may vacate. */
const RELEASES_MAX = 16;
const RELEASES_PER_PAGE = 2;
/**
 * Within one search, eviction protects fewer items after it has passed this many spans, and `PASSES_PER_LEVEL_AND_PAGE`
 * more for each page needed.
 */
const PASSES_PER_LEVEL = 1024;
const PASSES_PER_LEVEL_AND_PAGE = 16;
/**
 * After the last level, the hand passes at most this many more pages, at two loads each. That crosses 4 GiB of index
 * nodes.
 */
const EMPTY_PASSES_MAX = 2 ** 18;
/** A run of pages is tried at this many places before items that cannot move are evicted, or the write refused. */
const CLEARS_WITHOUT_EVICTION_MAX = 16;
const CLEARS_MAX = 256;

export class Space {
  readonly sweeper: Sweeper;
  private readonly heap: Heap;
  private readonly clock: EvictionClock;
  private readonly victims: Victims;
  private readonly evictor: Evictor;
  private readonly compactor: Compactor;
  private readonly slider: Slider;
  // The steps that the current search for room has taken.
  private sweeps: number = 0;
  private releases: number = 0;
  private clears: number = 0;
  private passes: number = 0;

  constructor(
    parts: SpaceParts,
    private readonly mayEvict: boolean,
  ) {
    this.heap = parts.items.heap;
    this.clock = parts.evictionClock;
    this.victims = new Victims(parts);
    this.sweeper = new Sweeper(parts, this.victims);
    this.evictor = new Evictor(parts, this.victims);
    this.compactor = new Compactor(parts, this.victims, this.sweeper);
    this.slider = new Slider(this.heap.metadata, this.heap.placement, this.compactor);
  }

  /** Reserves the missing blocks, or returns false. It may move any item, and remove any but `kept`. */
  makeRoom(shortage: Shortage, kept: Item | undefined): boolean {
    this.victims.pinned = kept?.serial ?? 0;
    const isReserved = this.search(shortage);
    this.victims.pinned = 0;
    return isReserved;
  }

  private search({ sizeClass, bytes, count }: Shortage): boolean {
    const { heap } = this;
    const pages = sizeClass.pagesFor(bytes);
    this.sweeps = 0;
    this.releases = 0;
    this.clears = 0;
    this.passes = 0;
    this.slider.startSearch();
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
  private compact(requester: SizeClass, pages: number): boolean {
    if (pages > 1 && freePagesOf(this.heap.metadata) >= pages && this.clearRun(pages)) return true;
    if (this.releases >= RELEASES_MAX + pages * RELEASES_PER_PAGE || !this.compactor.releaseSpan(requester))
      return false;
    this.releases++;
    return true;
  }

  /** The cheapest way comes first. */
  private clearRun(pages: number): boolean {
    const { compactor, slider } = this;
    if (this.clears++ === 0 && compactor.clearRunNearLastFreed(pages)) return true;
    if (this.clears > CLEARS_MAX) return false;
    if (!this.mayEvict) return this.clearRunAnywhere(pages) || slider.makeRun(pages);
    if (this.clears > CLEARS_WITHOUT_EVICTION_MAX) return compactor.clearRunAtHand(pages, true);
    return compactor.clearRunAtHand(pages, false) || slider.makeRun(pages);
  }

  private clearRunAnywhere(pages: number): boolean {
    const { compactor, clock } = this;
    // With eviction off, nothing else moves the hand.
    for (; this.clears <= CLEARS_WITHOUT_EVICTION_MAX; this.clears++, clock.moveHand(clock.hand + pages)) {
      if (compactor.clearRunAtHand(pages, false)) return true;
    }
    return false;
  }

  /** Advances the hand until something is freed. Returns false if the search reaches its limit first. */
  private evict(pages: number): boolean {
    const passesPerLevel = PASSES_PER_LEVEL + pages * PASSES_PER_LEVEL_AND_PAGE;
    const passesMax =
      (EvictionLevel.spareNone + 1) * passesPerLevel + Math.min(this.heap.geometry.heapPages, EMPTY_PASSES_MAX);
    while (this.passes < passesMax && this.clears <= CLEARS_MAX) {
      if (this.evictor.advance(Math.min((this.passes++ / passesPerLevel) | 0, EvictionLevel.spareNone))) return true;
    }
    return false;
  }
}

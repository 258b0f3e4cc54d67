/**
 * Turns scattered free blocks into free pages, by moving items and nodes. This is how a page passes from one size class
 * to another.
 */
import type { Length, Page, Ref } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import { checkSpan } from "../../pmem/heap/checks.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { NO_PAGE } from "../../pmem/heap/page-sets.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freeBlocksOf } from "../../pmem/heap/usage.js";
import { Size, withinOneWindow } from "../../pmem/layout.js";
import { Item } from "../item/item.js";
import type { SpaceParts } from "./parts.js";
import type { Sweeper } from "./sweeper.js";
import type { Victims } from "./victims.js";

/** The span to vacate is the emptiest of this many spans that have free blocks. */
const CANDIDATES_MAX = 16;

export class Compactor {
  private readonly heap: Heap;
  private readonly metadata: HeapMetadata;
  private readonly item: Item;

  constructor(
    private readonly parts: SpaceParts,
    private readonly victims: Victims,
    private readonly sweeper: Sweeper,
  ) {
    this.heap = parts.items.heap;
    this.metadata = parts.items.heap.metadata;
    this.item = new Item(parts.items.heap.medium);
  }

  /**
   * Frees one span of a class that has more than one and a half spans of free blocks. The extra half keeps the class
   * from needing the span again at once. It skips `requester`, the class that needs the room.
   */
  releaseSpan(requester?: SizeClass): boolean {
    for (const sizeClass of this.heap.classes.all) {
      if (sizeClass === requester) continue;
      if (sizeClass.isLarge || 2 * freeBlocksOf(this.metadata, sizeClass) <= 3 * sizeClass.spanBlocks) continue;
      if (this.clear(this.emptiestSpan(sizeClass), sizeClass.spanPages, false)) return true;
    }
    return false;
  }

  /**
   * Tries to free `pages` in a row near the pages that were freed last, since little is left there to move. It evicts
   * nothing.
   */
  clearRunNearLastFreed(pages: number): boolean {
    const { metadata } = this;
    const { firstHeapPage, pageCount } = metadata.geometry;
    const around = this.heap.placement.lastFreed;
    const first = Math.max(firstHeapPage, around - pages + 1);
    let best = NO_PAGE;
    // A run that is mostly taken is no better than one at the clock hand.
    let mostFree = pages >> 2;
    for (let page = first, free = 0; page < Math.min(around + pages, pageCount); page++) {
      const start = page - pages + 1;
      if (metadata.isFree(page)) free++;
      if (start > first && metadata.isFree(start - 1)) free--;
      if (start < first || free <= mostFree || withinOneWindow(start, pages) !== start) continue;
      best = start;
      mostFree = free;
    }
    return best !== NO_PAGE && this.clear(best, pages, false);
  }

  /**
   * Tries to free `pages` in a row at the clock hand, where eviction would come next anyway, and moves the hand past
   * them. An item that fits nowhere else is evicted if `mayEvict`. Otherwise the attempt fails.
   */
  clearRunAtHand(pages: number, mayEvict: boolean): boolean {
    const { firstHeapPage, pageCount } = this.metadata.geometry;
    const clock = this.parts.evictionClock;
    let start = clock.hand;
    while (start > firstHeapPage && clock.hand - start < pages && this.metadata.isFree(start - 1)) start--;
    start = withinOneWindow(start, pages);
    const wraps = start + pages > pageCount;
    if (wraps) start = withinOneWindow(firstHeapPage, pages);
    if (start + pages > pageCount || !this.clear(start, pages, mayEvict)) return false;
    if (wraps) clock.moveHand(pageCount);
    clock.moveHand(start + pages);
    return true;
  }

  private emptiestSpan(sizeClass: SizeClass): Page {
    const sets = this.metadata.sets;
    let emptiest = sets.first(sizeClass.id);
    for (let span = emptiest, seen = 0; span !== NO_PAGE && seen < CANDIDATES_MAX; seen++) {
      if (this.metadata.takenIn(span) < this.metadata.takenIn(emptiest)) emptiest = span;
      span = sets.next(sizeClass.id, span + 1);
    }
    return emptiest;
  }

  /** Moves everything out of `pages` from `start`. It stops at a block that it can neither move nor evict. */
  clear(start: Page, pages: number, mayEvict: boolean): boolean {
    const from = this.metadata.isFree(start) ? start : this.metadata.spanOver(start);
    this.heap.placement.avoid(from, start + pages);
    let isClear = true;
    for (let page = from; isClear && page < start + pages; page++) {
      const sizeClass = this.metadata.classAt(page);
      if (sizeClass !== undefined) isClear = this.vacate(page, sizeClass, mayEvict);
    }
    this.heap.placement.stopAvoiding();
    return isClear;
  }

  /** The heap closes the span when its last block is freed. */
  private vacate(span: Page, sizeClass: SizeClass, mayEvict: boolean): boolean {
    const { heap, metadata } = this;
    if (sizeClass.isLarge && heap.held.has(span)) return false;
    checkSpan(metadata, span, sizeClass);
    const spanBytes = metadata.pagesIn(span) * Size.page;
    if (metadata.takenIn(span) === 0) heap.close(span);
    // A dead item must not move to where the sweep has already been.
    if (!sizeClass.holdsNodes) this.sweeper.sweep(span);
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (!metadata.holds(sizeClass, span, slot)) continue;
      const block = metadata.blockAt(sizeClass, span, slot);
      if (sizeClass.holdsNodes) {
        if (!this.moveNode(block, sizeClass, spanBytes)) return false;
      } else if (this.parts.mutations.verify(block)) {
        if (!this.moveItem(block, sizeClass, spanBytes, mayEvict)) return false;
      } else if (metadata.holds(sizeClass, span, slot)) return false;
    }
    return true;
  }

  private moveNode(block: Ref, sizeClass: SizeClass, bytes: Length): boolean {
    if (!this.heap.reserve(sizeClass, bytes)) return false;
    this.parts.mutations.relocate(block, sizeClass);
    this.parts.counters.add(Counter.blocksMoved, 1);
    return true;
  }

  private moveItem(block: Ref, sizeClass: SizeClass, bytes: Length, mayEvict: boolean): boolean {
    if (!this.heap.reserve(sizeClass, bytes)) return mayEvict && this.victims.remove(block);
    this.parts.mutations.move(this.item.load(block), sizeClass);
    this.parts.counters.add(Counter.blocksMoved, 1);
    return true;
  }
}

/** Visits items for the statistics and the dumps. Nothing here counts as a use of an item. */
import type { Page, Ref, Seconds } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { ExpiryRules } from "../item/expiry.js";
import { Item, type ItemSummary } from "../item/item.js";
import type { ItemIndex } from "../item/item-index.js";
import { type Slab, slabsOf } from "../stats/slabs.js";
import type { Mutex } from "../sync/mutex.js";

/** A walk releases the lock after it has visited this many items, or skipped this many pages. */
const ITEMS_PER_STEP = 128;
const PAGES_PER_STEP = 4096;

/** Runs under the lock, so it must be quick. */
export type Visitor = (item: Item) => void;

export class ItemScanner {
  private readonly heap: Heap;
  private readonly item: Item;
  private readonly slabs: readonly Slab[];

  constructor(
    private readonly items: ItemIndex,
    private readonly lock: Mutex,
    private readonly expiryRules: ExpiryRules,
  ) {
    this.heap = items.heap;
    this.item = new Item(items.heap.medium);
    this.slabs = slabsOf(items.heap.metadata);
  }

  slabIdOf(item: Item): number {
    const sizeClass = this.heap.classes.forLeaf(item.bytes);
    return this.slabs.findIndex(({ classes }) => classes.includes(sizeClass)) + 1;
  }

  wasFetched(item: ItemSummary): boolean {
    return this.items.marks.wasFetched(item.ref);
  }

  /** An item with no recorded use counts as idle from the time `since`. */
  idleSeconds(item: ItemSummary, since: Seconds): Seconds {
    const now = this.expiryRules.now;
    return this.items.marks.idleSeconds(item.ref, now) ?? Math.max(0, now - since);
  }

  /**
   * Visits the live items through the index, a few at each step. An item that exists for the whole walk is visited
   * once, unless keys are added meanwhile and the index has `additionsDisturbScans`.
   */
  *walk(visit: Visitor): Generator<void> {
    let cursor: Uint8Array | undefined = new Uint8Array(0);
    while (cursor !== undefined) {
      const from: Uint8Array = cursor;
      cursor = this.lock.forOneStep(() =>
        this.items.index.scan(from, ITEMS_PER_STEP, (leaf) => this.show(leaf, visit)),
      );
      yield;
    }
  }

  /**
   * Visits the live items of one slab, in a time that grows with its size. An item that is rewritten meanwhile may be
   * seen twice, or never.
   */
  *walkSlab(id: number, visit: Visitor): Generator<void> {
    const slab: Slab | undefined = this.slabs[id - 1];
    const { firstHeapPage, pageCount } = this.heap.geometry;
    for (let page = firstHeapPage; slab !== undefined && page < pageCount; ) {
      page = this.lock.forOneStep(() => this.visitNextSpan(slab, page, visit));
      yield;
    }
  }

  /** Returns the page to continue from. */
  private visitNextSpan({ classes }: Slab, from: Page, visit: Visitor): Page {
    const { metadata, geometry } = this.heap;
    const end = Math.min(from + PAGES_PER_STEP, geometry.pageCount);
    for (let span = from; span < end; span++) {
      const sizeClass = metadata.classAt(span);
      if (sizeClass === undefined || !classes.includes(sizeClass)) continue;
      for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
        if (metadata.isTaken(span, slot)) this.show(metadata.blockAt(sizeClass, span, slot), visit);
      }
      return span + 1;
    }
    return end;
  }

  private show(block: Ref, visit: Visitor): void {
    const { items } = this;
    if (!items.verifier.verifyOrCount(block) || this.expiryRules.isDead(this.item.load(block))) return;
    // Damage to the index can hide an item, and its key may since have been given another value.
    if (items.keyLeadsTo(block)) visit(this.item);
  }
}

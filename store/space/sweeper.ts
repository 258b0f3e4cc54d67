/**
 * Frees dead items, one span in each step. It finds expired items through their hints. After each `flush_all` it goes
 * once round the heap, to find the items that this killed.
 */
import type { Page } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { NO_PAGE } from "../../pmem/heap/page-sets.js";
import { wrapToHeap } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { Item, NEVER } from "../item/item.js";
import { Root } from "../item/root.js";
import type { SpaceParts } from "./parts.js";
import type { Victims } from "./victims.js";

/** A step passes over this many pages without items, at the cost of one load each. */
const EMPTY_PAGES_PER_STEP = 256;

export class Sweeper {
  private readonly medium: Medium;
  private readonly metadata: HeapMetadata;
  private readonly item: Item;

  constructor(
    private readonly parts: SpaceParts,
    private readonly victims: Victims,
  ) {
    this.medium = parts.items.heap.medium;
    this.metadata = parts.items.heap.metadata;
    this.item = new Item(this.medium);
  }

  /** Needs no lock. */
  get hasWork(): boolean {
    return this.flushPagesLeft > 0 || this.parts.expiryHints.isAnyDue(this.parts.expiryRules.now);
  }

  /**
   * A round that is under way continues from its page, so that frequent `flush_all`s cannot keep it from reaching every
   * page.
   */
  startFlushRound(): void {
    if (this.flushPagesLeft <= 0) this.medium.storeFixed(Root.flushSweepPage, 0);
    this.medium.storeFixed(Root.flushSweepPagesLeft, this.metadata.geometry.heapPages);
  }

  step(): void {
    const due = this.parts.expiryHints.nextDue(this.parts.expiryRules.now);
    if (due === NO_PAGE) this.stepFlushRound();
    else this.sweep(due);
  }

  private get flushPagesLeft(): number {
    return Math.min(this.medium.loadFixed(Root.flushSweepPagesLeft), this.metadata.geometry.heapPages);
  }

  private stepFlushRound(): void {
    let left = this.flushPagesLeft;
    let page = this.medium.loadFixed(Root.flushSweepPage);
    for (let passed = 0, swept = false; left > 0 && !swept && passed < EMPTY_PAGES_PER_STEP; passed++, page++, left--) {
      page = wrapToHeap(this.metadata.geometry, page);
      swept = this.metadata.classAt(page)?.holdsNodes === false;
      if (swept) this.sweep(page);
    }
    this.medium.storeFixed(Root.flushSweepPage, page);
    this.medium.storeFixed(Root.flushSweepPagesLeft, left);
  }

  /** Frees the dead items of one span, and renews its hint. */
  sweep(span: Page): void {
    const sizeClass = this.metadata.classAt(span);
    let earliest = NEVER;
    for (let slot = 0; sizeClass?.holdsNodes === false && slot < sizeClass.spanBlocks; slot++) {
      if (!this.metadata.holds(sizeClass, span, slot)) continue;
      const block = this.metadata.blockAt(sizeClass, span, slot);
      const item = this.item.loadLifetime(block);
      if (this.parts.expiryRules.isDead(item)) this.victims.add(block);
      else if (item.expiry !== NEVER && (earliest === NEVER || item.expiry < earliest)) earliest = item.expiry;
    }
    this.victims.finish();
    this.parts.expiryHints.replace(span, earliest);
  }
}

import type { Ledger } from "../../pmem/heap/ledger.js";
import type { Ref } from "../../pmem/units.js";
import { Counter, type Counters } from "../counters.js";
import { Item } from "../item.js";
import type { Lifetimes } from "../lifetimes.js";
import type { Table } from "../table.js";

/**
 * CLOCK with counters. One hand goes over the spans of every class, so that items compete by use alone, whatever their
 * size. A read earns an item a credit, a pass of the hand costs one, and an item with none is evicted.
 */
export class Evictor {
  private readonly ledger: Ledger;
  private readonly item: Item;

  constructor(
    private readonly table: Table,
    private readonly lifetimes: Lifetimes,
    private readonly counters: Counters,
  ) {
    this.ledger = table.heap.ledger;
    this.item = new Item(table.heap.medium);
  }

  /** Passes over one span, and returns how many items that freed. With `ignoreCredit` it frees them all. */
  advance(ignoreCredit: boolean): number {
    const { ledger } = this;
    const { hand, access } = this.table;
    const span = hand.page;
    const sizeClass = ledger.classAt(span);
    hand.moveTo(span + (sizeClass === undefined ? 1 : ledger.pagesIn(span)));
    if (sizeClass === undefined || sizeClass.holdsNodes) return 0;
    let freed = 0;
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (!ledger.isTaken(span, slot)) continue;
      const block = ledger.blockAt(sizeClass, span, slot);
      const credit = ignoreCredit ? 0 : access.creditOf(block);
      if (credit > 0) access.setCredit(block, credit - 1);
      else {
        this.evict(block);
        freed++;
      }
    }
    return freed;
  }

  evict(block: Ref): void {
    const item = this.item.load(block);
    this.counters.add(this.lifetimes.isDead(item) ? Counter.reclaimed : Counter.evictions, 1);
    this.table.remove(item);
  }
}

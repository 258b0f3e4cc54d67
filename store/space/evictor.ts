import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import { Slice } from "../../pmem/bytes.js";
import type { Ledger } from "../../pmem/heap/ledger.js";
import type { Ref } from "../../pmem/units.js";
import { Mark } from "../access.js";
import { ClassCounter, Counter, type Counters } from "../counters.js";
import { Item } from "../item.js";
import type { Lifetimes } from "../lifetimes.js";
import type { Table } from "../table.js";

/** Which items a pass of the hand spares. */
export const enum Mercy {
  youngOrUsed,
  young,
  none,
}

/**
 * CLOCK with counters. One hand goes over the spans of every class, so that items compete by use alone, whatever their
 * size. A read earns an item a credit, a pass of the hand costs one, and an item with none is evicted.
 *
 * The hand passes over young items. When most items have credit it turns fast, and would otherwise take an item that
 * was written a moment ago and has had no chance to be read.
 * @singleton
 */
export class Evictor {
  /** The serial of an item that a write under way still needs, or 0. */
  pinned: number = 0;
  private readonly ledger: Ledger;
  private readonly item: Item;
  private readonly victims: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly keys: readonly Slice[] = Array.from({ length: BATCH_MAX_KEYS }, () => new Slice());
  private readonly guesses: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  constructor(
    private readonly table: Table,
    private readonly lifetimes: Lifetimes,
    private readonly counters: Counters,
  ) {
    this.ledger = table.heap.ledger;
    this.item = new Item(table.heap.medium);
  }

  /** Passes over one span, and returns whether that freed anything. */
  advance(mercy: Mercy): boolean {
    const { ledger } = this;
    const { clock, access } = this.table;
    const span = clock.hand;
    const sizeClass = ledger.classAt(span);
    clock.moveHand(span + (sizeClass === undefined ? 1 : ledger.pagesIn(span)));
    if (sizeClass === undefined) return false;
    // Reserved for a write that did not happen. An index keeps its small spans for the next.
    if (ledger.takenIn(span) === 0 && (sizeClass.isLarge || !sizeClass.holdsNodes)) {
      this.table.heap.close(span);
      return true;
    }
    if (sizeClass.holdsNodes) return false;
    const youngEpochs = mercy === Mercy.none ? 0 : clock.youngEpochs();
    let freed = false;
    let count = 0;
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (!ledger.holds(sizeClass, span, slot)) continue;
      const block = ledger.blockAt(sizeClass, span, slot);
      const mark = access.markOf(block);
      if ((youngEpochs & (1 << ((mark >> Mark.epochShift) & Mark.epochMax))) !== 0) continue;
      const isSpared = (mark & Mark.creditMax) > 0 && mercy === Mercy.youngOrUsed;
      // This also clears the epoch, before it can come round and look young again.
      if (isSpared) access.setMark(block, (mark & ~(Mark.epochMax << Mark.epochShift)) - 1);
      else if (this.table.verify(block)) this.victims[count++] = block;
      else freed ||= !ledger.holds(sizeClass, span, slot);
      if (count < BATCH_MAX_KEYS) continue;
      freed = this.evictVictims(count) || freed;
      count = 0;
    }
    return this.evictVictims(count) || freed;
  }

  /** False if the item is pinned. */
  evict(block: Ref): boolean {
    const item = this.item.load(block);
    if (item.serial === this.pinned) return false;
    if (this.lifetimes.isDead(item)) this.counters.add(Counter.reclaimed, 1);
    else this.counters.addInClass(ClassCounter.evictions, this.table.heap.classes.forLeaf(item.bytes), 1);
    this.table.remove(item);
    return true;
  }

  /** Their keys lie all over the index, so they are warmed together first. */
  private evictVictims(count: number): boolean {
    const { victims, keys, table } = this;
    for (let nth = 0; nth < count; nth++) table.unverifiedKeys.keyOf(victims[nth] as Ref, keys[nth]);
    if (count > 1) table.index.warm(keys, count, this.guesses);
    let freed = false;
    for (let nth = 0; nth < count; nth++) freed = this.evict(victims[nth] as Ref) || freed;
    return freed;
  }
}

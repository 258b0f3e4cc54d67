/** Updates the counters for each command's result. A hit counts in the size class of its item. */

import { ClassCounter, Counter, type Counters } from "../../metrics/counters.js";
import type { SizeClass, SizeClasses } from "../../pmem/heap/size-classes.js";
import type { Item } from "../item/item.js";
import { itemBytes } from "../item/item-builder.js";
import { Mode, Outcome, type Request } from "../request.js";

export class RequestCounts {
  constructor(
    private readonly counters: Counters,
    private readonly classes: SizeClasses,
  ) {}

  /** Returns whether there was an item. */
  lookup(item: Item | undefined, hits: ClassCounter, misses: Counter): boolean {
    if (item === undefined) this.counters.add(misses, 1);
    else this.counters.addInClass(hits, this.classes.forLeaf(item.bytes), 1);
    return item !== undefined;
  }

  fetch({ touches, wasCreated }: Request, item: Item | undefined): boolean {
    if (item !== undefined && wasCreated) this.counters.add(Counter.itemsStored, 1);
    if (touches) return this.lookup(item, ClassCounter.touchHits, Counter.touchMisses);
    return this.lookup(item, ClassCounter.getHits, Counter.getMisses);
  }

  /** An item that is only marked as stale counts as neither a hit nor a miss. */
  removal({ invalidates, removedBytes }: Request, outcome: Outcome): void {
    if (outcome !== Outcome.done) this.counters.add(Counter.deleteMisses, 1);
    else if (!invalidates) this.counters.addInClass(ClassCounter.deleteHits, this.classes.forLeaf(removedBytes), 1);
  }

  write({ mode, key, value, clientFlags, newCasId }: Request, outcome: Outcome): void {
    const { counters } = this;
    const sizeClass = this.classes.forLeaf(itemBytes(key.length, value.length, clientFlags, newCasId));
    counters.addInClass(mode === Mode.cas ? ClassCounter.swaps : ClassCounter.sets, sizeClass, 1);
    if (outcome === Outcome.done) counters.add(Counter.itemsStored, 1);
    if (outcome === Outcome.noMemory) this.refusal(sizeClass);
    if (mode === Mode.cas) this.cas(outcome, sizeClass);
  }

  adjustment({ isIncrease, wasCreated, key, stored }: Request, outcome: Outcome): void {
    const { counters } = this;
    const sizeClass = this.classes.forLeaf(stored.bytesWith(key.length));
    if (outcome === Outcome.notFound) counters.add(isIncrease ? Counter.incrMisses : Counter.decrMisses, 1);
    if (outcome === Outcome.noMemory) counters.addInClass(ClassCounter.outOfMemory, sizeClass, 1);
    if (outcome !== Outcome.done) return;
    if (wasCreated) counters.add(Counter.itemsStored, 1);
    else counters.addInClass(isIncrease ? ClassCounter.incrHits : ClassCounter.decrHits, sizeClass, 1);
  }

  private refusal(sizeClass: SizeClass): void {
    this.counters.add(Counter.noMemory, 1);
    this.counters.addInClass(ClassCounter.outOfMemory, sizeClass, 1);
  }

  private cas(outcome: Outcome, sizeClass: SizeClass): void {
    if (outcome === Outcome.done) this.counters.addInClass(ClassCounter.casHits, sizeClass, 1);
    if (outcome === Outcome.notFound) this.counters.add(Counter.casMisses, 1);
    if (outcome === Outcome.exists) this.counters.addInClass(ClassCounter.casBadValue, sizeClass, 1);
  }
}

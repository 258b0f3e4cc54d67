import { ClassCounter, Counter, type Counters } from "../../metrics/counters.js";
import type { SizeClass, SizeClasses } from "../../pmem/heap/size-classes.js";
import { type Item, NEVER } from "../item/item.js";
import { Mode, Outcome, type Request } from "../request.js";
import type { Table } from "../write/item-mutations.js";

/**
 * What each command counts as. A hit counts in the class of its item.
 * @singleton
 */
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

  /** An item that is only marked as stale was not deleted, and was no miss. */
  removal({ invalidates }: Request, item: Item | undefined): void {
    if (item === undefined || !invalidates) this.lookup(item, ClassCounter.deleteHits, Counter.deleteMisses);
  }

  write(mode: Mode, outcome: Outcome, sizeClass: SizeClass): void {
    const { counters } = this;
    counters.addInClass(mode === Mode.cas ? ClassCounter.swaps : ClassCounter.sets, sizeClass, 1);
    if (outcome === Outcome.done) counters.add(Counter.itemsStored, 1);
    if (outcome === Outcome.noMemory) this.refusal(sizeClass);
    if (mode === Mode.cas) this.cas(outcome, sizeClass);
  }

  adjustment({ isIncrease, wasCreated }: Request, outcome: Outcome, sizeClass: SizeClass): void {
    const { counters } = this;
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

/** For a dead item that is about to be freed. */
export function countReclaimed(counters: Counters, { heap, access }: Table, item: Item): void {
  const sizeClass = heap.classes.forLeaf(item.bytes);
  counters.addInClass(ClassCounter.reclaimed, sizeClass, 1);
  if (!access.wasFetched(item.ref)) counters.addInClass(ClassCounter.reclaimedUnfetched, sizeClass, 1);
}

/** For a live item that is about to be freed. The caller holds the lock. */
export function countEvicted(counters: Counters, { heap, access }: Table, item: Item, now: number): void {
  const sizeClass = heap.classes.forLeaf(item.bytes);
  counters.addInClass(ClassCounter.evictions, sizeClass, 1);
  if (item.expiry !== NEVER) counters.addInClass(ClassCounter.evictedWithExpiry, sizeClass, 1);
  if (!access.wasFetched(item.ref)) counters.addInClass(ClassCounter.evictedUnfetched, sizeClass, 1);
  const idle = access.idleSeconds(item.ref, now);
  if (idle !== undefined) counters.noteEviction(sizeClass, now, idle);
}

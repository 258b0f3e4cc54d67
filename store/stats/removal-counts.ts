/**
 * Counts the items that the store removes by itself. The caller holds the write lock, and is about to free the item.
 */
import type { Seconds } from "../../base/units.js";
import { ClassCounter, type Counters } from "../../metrics/counters.js";
import { type Item, NEVER } from "../item/item.js";
import type { ItemIndex } from "../item/item-index.js";

/** For a dead item. */
export function countReclaimed(counters: Counters, { heap, marks }: ItemIndex, item: Item): void {
  const sizeClass = heap.classes.forLeaf(item.bytes);
  counters.addInClass(ClassCounter.reclaimed, sizeClass, 1);
  if (!marks.wasFetched(item.ref)) counters.addInClass(ClassCounter.reclaimedUnfetched, sizeClass, 1);
}

/** For a live item. */
export function countEvicted(counters: Counters, { heap, marks }: ItemIndex, item: Item, now: Seconds): void {
  const sizeClass = heap.classes.forLeaf(item.bytes);
  counters.addInClass(ClassCounter.evictions, sizeClass, 1);
  if (item.expiry !== NEVER) counters.addInClass(ClassCounter.evictedWithExpiry, sizeClass, 1);
  if (!marks.wasFetched(item.ref)) counters.addInClass(ClassCounter.evictedUnfetched, sizeClass, 1);
  const idle = marks.idleSeconds(item.ref, now);
  if (idle !== undefined) counters.noteEviction(sizeClass, now, idle);
}

/**
 * Removes items to make room, and counts them as reclaimed or evicted. Their keys are spread over the index, so they
 * are removed in batches, whose cache misses overlap.
 */
import { Slice } from "../../base/bytes.js";
import type { Ref } from "../../base/units.js";
import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import { Item } from "../item/item.js";
import { countEvicted, countReclaimed } from "../stats/removal-counts.js";
import type { SpaceParts } from "./parts.js";

export class Victims {
  /** The serial of an item that a write under way still needs, or 0. */
  pinned: number = 0;
  private readonly item: Item;
  private readonly blocks: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly keys: readonly Slice[] = Array.from({ length: BATCH_MAX_KEYS }, () => new Slice());
  private readonly guesses: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private count: number = 0;
  private hasFreed: boolean = false;

  constructor(private readonly parts: SpaceParts) {
    this.item = new Item(parts.items.heap.medium);
  }

  /** The item is removed at the next `finish`, or sooner. */
  add(block: Ref): void {
    if (!this.parts.mutations.verify(block)) return;
    this.blocks[this.count++] = block;
    if (this.count === BATCH_MAX_KEYS) this.removeBatch();
  }

  /** Returns whether any intact item was removed since the last call. */
  finish(): boolean {
    this.removeBatch();
    const { hasFreed } = this;
    this.hasFreed = false;
    return hasFreed;
  }

  /** Removes a verified item at once. False if it is pinned. */
  remove(block: Ref): boolean {
    const { items, mutations, expiryRules, counters } = this.parts;
    const item = this.item.load(block);
    if (item.serial === this.pinned) return false;
    if (expiryRules.isDead(item)) countReclaimed(counters, items, item);
    else countEvicted(counters, items, item, expiryRules.now);
    mutations.remove(item);
    return true;
  }

  private removeBatch(): void {
    const { blocks, keys, count } = this;
    const { unverifiedKeys, index } = this.parts.items;
    this.count = 0;
    for (let nth = 0; nth < count; nth++) unverifiedKeys.keyOf(blocks[nth] as Ref, keys[nth]);
    if (count > 1) index.prefetch(keys, count, this.guesses);
    for (let nth = 0; nth < count; nth++) if (this.remove(blocks[nth] as Ref)) this.hasFreed = true;
  }
}

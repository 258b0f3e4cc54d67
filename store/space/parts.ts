/**
 * What the code in this folder depends on. That code chooses the items to move or remove, and `MovableItems` changes
 * them.
 */
import type { Ref } from "../../base/units.js";
import type { Counters } from "../../metrics/counters.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import type { EvictionClock } from "../item/eviction-clock.js";
import type { ExpiryRules } from "../item/expiry.js";
import type { Item } from "../item/item.js";
import type { ItemIndex } from "../item/item-index.js";
import type { ExpiryHints } from "./expiry-hints.js";

/** write/item-mutations.ts implements it. */
export interface MovableItems {
  verify(block: Ref): boolean;
  remove(item: Item): void;
  move(item: Item, sizeClass: SizeClass): void;
  relocate(node: Ref, sizeClass: SizeClass): void;
}

export interface SpaceParts {
  readonly items: ItemIndex;
  readonly mutations: MovableItems;
  readonly expiryRules: ExpiryRules;
  readonly expiryHints: ExpiryHints;
  readonly evictionClock: EvictionClock;
  readonly counters: Counters;
}

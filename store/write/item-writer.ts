/** Stores a new item. Every command that does so ends in `put`, which shows a whole write, step by step. */
import type { Slice } from "../../base/bytes.js";
import { type Length, NULL, type Ref } from "../../base/units.js";
import type { Place } from "../../indexes/index.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import type { BoxIndex } from "../boxes/box-index.js";
import type { ChangeStream } from "../changes/change-stream.js";
import type { EvictionClock } from "../item/eviction-clock.js";
import type { ExpiryRules } from "../item/expiry.js";
import type { ItemBuilder } from "../item/item-builder.js";
import type { ItemIndex } from "../item/item-index.js";
import type { Serials } from "../item/serials.js";
import { Mark } from "../item/usage-marks.js";
import { Outcome } from "../request.js";
import type { Space } from "../space/space.js";
import type { ItemMutations } from "./item-mutations.js";

/**
 * Making room for the item can use up the room that was reserved for the index, and the other way round. That ends
 * after a few rounds.
 */
const RESERVE_ROUNDS_MAX = 32;

export interface ItemWriterParts {
  readonly items: ItemIndex;
  readonly boxes: BoxIndex;
  readonly mutations: ItemMutations;
  readonly space: Space;
  readonly serials: Serials;
  readonly changes: ChangeStream;
  readonly expiryRules: ExpiryRules;
  readonly evictionClock: EvictionClock;
}

export class ItemWriter {
  private readonly place: Place;

  constructor(private readonly parts: ItemWriterParts) {
    this.place = parts.items.index.newPlace();
  }

  /**
   * The caller holds the write lock. A kill before step 5 leaves the old item, and one after it leaves the new. If the
   * log has the new item but the pool does not, the next start corrects the log.
   */
  readonly put = (key: Slice, item: ItemBuilder): Outcome => {
    const { place } = this;
    const { items, mutations, serials, changes } = this.parts;
    const { heap, marks } = items;

    // 1. Reserve a block, and the key's place in the index. Only this step can fail, or move or evict other items.
    const bytes = item.bytesWith(key.length);
    const sizeClass = heap.classes.forLeaf(bytes);
    if (!this.reserve(key, item, place, sizeClass, bytes)) return Outcome.noMemory;
    // An `append` reads the old item's value. Making room may have moved that item, so it is loaded again.
    item.source?.load(place.leaf);

    // 2. Write the item into the block. Nothing points to it yet. A large value may have arrived there already.
    const block = item.reserved === undefined ? heap.take(sizeClass) : item.reserved.takeFrom(heap);
    if (!item.isCopy) item.serial = serials.take();
    item.writeTo(heap.medium, block, key);

    // 3. Tell the change stream. With `--durability power`, this logs the item.
    changes.put(key, block, bytes);

    // 4. Leave the hints for eviction and for the sweep.
    marks.setMark(block, this.firstMark(item, place.leaf, bytes));
    mutations.noteExpiry(block, item.expiry);

    // 5. Commit. One atomic write to the index links the new block, and frees the old one.
    mutations.link(key, place, block);
    return Outcome.done;
  };

  private reserve(key: Slice, item: ItemBuilder, place: Place, sizeClass: SizeClass, bytes: Length): boolean {
    const { items, boxes, mutations, space } = this.parts;
    // A box does not count towards -I, and can take an item past what the pool allows.
    if (bytes > items.heap.geometry.itemMaxBytes) return false;
    for (let round = 0; round < RESERVE_ROUNDS_MAX; round++) {
      let shortage = mutations.prepare(key, item.box, place);
      if (item.reserved === undefined) shortage ??= items.heap.request(sizeClass, bytes);
      if (shortage === undefined) return true;
      if (shortage.count === 0 || !space.makeRoom(shortage, item.source)) break;
    }
    boxes.freeTreeIfEmpty();
    return false;
  }

  /** The usage mark for a new item. It keeps the eviction credit of the `old` item under the same key. */
  private firstMark({ keepsFetchedMark }: ItemBuilder, old: Ref, bytes: Length): number {
    const { items, evictionClock, expiryRules } = this.parts;
    const kept = old === NULL ? 0 : items.marks.markOf(old) & (Mark.creditMax | (keepsFetchedMark ? Mark.fetched : 0));
    evictionClock.noteWritten(bytes);
    return (expiryRules.now << Mark.secondShift) | (evictionClock.epoch << Mark.epochShift) | kept;
  }
}

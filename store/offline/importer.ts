/** Puts items from elsewhere into a store, with their CAS ids: from another pool, or from the log. */
import { NULL } from "../../base/units.js";
import type { StoreParts } from "../api/parts.js";
import type { Item } from "../item/item.js";
import { ItemBuilder } from "../item/item-builder.js";
import { Read } from "../read/reader.js";
import { Outcome } from "../request.js";

export class Importer {
  private readonly copy: ItemBuilder = new ItemBuilder();

  constructor(private readonly parts: StoreParts) {}

  /** Replaces whatever the key has. */
  put(item: Item): Outcome {
    const { lock, boxes, writer } = this.parts;
    lock.acquire();
    // Only an item from a damaged pool can have a box that this pool does not accept.
    const box = item.box !== undefined && boxes.accepts(item.box) ? item.box : undefined;
    const outcome = writer.put(item.key, this.copy.beginCopyOf(item).withValue(item.value).withBox(box));
    lock.release();
    return outcome;
  }

  /**
   * For items that come in no order: if the key already has a newer item, that one stays. No other thread may use the
   * store.
   */
  putUnlessOutdated(item: Item): Outcome {
    const { mutations, reader } = this.parts;
    const isThere = mutations.find(item.key) !== NULL && reader.find(item.key) === Read.hit;
    return isThere && reader.item.serial > item.serial ? Outcome.done : this.put(item);
  }

  /** Starts a sweep, to free the imported items that a `flush_all` had already killed. */
  finish(): void {
    const { lock, space } = this.parts;
    lock.forOneStep(() => space.sweeper.startFlushRound());
  }
}

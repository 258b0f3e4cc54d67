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
    // Only the remains of a damaged pool can have a box that this one does not accept.
    const box = item.box !== undefined && boxes.accepts(item.box) ? item.box : undefined;
    const outcome = writer.put(item.key, this.copy.beginCopyOf(item).withValue(item.value).withBox(box));
    lock.release();
    return outcome;
  }

  /** For items that come in no order: a later one under the same key stays. No other thread may use the store. */
  putUnlessOutdated(item: Item): Outcome {
    const { mutations, reader } = this.parts;
    const isThere = mutations.find(item.key) !== NULL && reader.find(item.key) === Read.hit;
    return isThere && reader.item.serial > item.serial ? Outcome.done : this.put(item);
  }

  /** Has the sweep look for the items that came in already flushed. */
  finish(): void {
    const { lock, space } = this.parts;
    lock.forOneStep(() => space.sweeper.startFlushRound());
  }
}

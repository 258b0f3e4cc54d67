/** One change to the cache, as its result and not as the command that caused it. So to apply it twice does no harm. */
import { Slice } from "../../base/bytes.js";
import type { Seconds } from "../../base/units.js";
import { NEVER } from "../item/item.js";

export const enum ChangeKind {
  /** The key now has `item`, with any box in it. */
  put,
  /** The key has no item: it was deleted, evicted, swept or found damaged. */
  remove,
  /** The key's item now ends at `expiry`. */
  touch,
  /** A client has won the right to refill the key's item. `item` is that item, still without its claim. */
  claim,
  removeBox,
  /** `flush_all`: items with a serial below `flushMark` are dead, and all will be at `flushDeadline`, unless that is NEVER. */
  flushAll,
  /** `item` moves to another block. No client can tell, but a consumer that is copying the heap page by page could miss it. */
  move,
}

/** Only the fields that its kind names are set, and `key` in all but a `flushAll`. It is valid only during `accept`. */
export class Change {
  kind: ChangeKind = ChangeKind.put;
  key: Slice = new Slice();
  /** An item's bytes, as they lie in the pool. */
  readonly item: Slice = new Slice();
  expiry: Seconds = NEVER;
  flushMark: number = 0;
  flushDeadline: Seconds = NEVER;
}

/** One change to the cache, as its result and not as the command that caused it. So it is safe to apply it twice. */
import { Slice } from "../../base/bytes.js";
import type { Seconds } from "../../base/units.js";
import { NEVER } from "../item/item.js";

export const enum ChangeKind {
  /** The key now has `item`, with any box in it. */
  put,
  /** The key has no item: it was deleted, evicted, swept or found damaged. */
  remove,
  /** The key's item now expires at `expiry`. */
  touch,
  /** A client was chosen to recompute the key's item. `item` is that item, before it is marked as claimed. */
  claim,
  removeBox,
  /**
   * `flush_all`: items with a serial below `flushMark` are dead, and all items die at `flushDeadline`, unless that is
   * NEVER.
   */
  flushAll,
  /**
   * `item` moves to another block. No client can tell, but a consumer that is copying the heap page by page could miss
   * it.
   */
  move,
}

/** Valid only during `accept`. It has `key` (except in a `flushAll`), and the fields that its `ChangeKind` names. */
export class Change {
  kind: ChangeKind = ChangeKind.put;
  key: Slice = new Slice();
  /** An item's bytes, as they lie in the pool. */
  readonly item: Slice = new Slice();
  expiry: Seconds = NEVER;
  flushMark: number = 0;
  flushDeadline: Seconds = NEVER;
}

import { Slice } from "../pmem/bytes.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import type { Uint64 } from "./decimal.js";
import { Item, type Seconds, type State } from "./item.js";
import { Outcome } from "./request.js";
import type { Serials } from "./serials.js";
import type { Space } from "./space/space.js";
import type { Table } from "./table.js";

export const NOTHING: Slice = new Slice();

/** Makes new items: `draft` gives the fields, and one of the `put`s the value. The caller holds the lock. */
export class Composer {
  /** After a `put`, the fields and the value's length of the item that it stored. */
  readonly item: Item;
  private staysFetched: boolean = false;

  constructor(
    private readonly table: Table,
    private readonly space: Space,
    private readonly serials: Serials,
  ) {
    this.item = new Item(table.heap.medium);
  }

  draft(clientFlags: number, expiry: Seconds, chosenCasId: Uint64, state: State): this {
    const item = this.item;
    item.clientFlags = clientFlags;
    item.expiry = expiry;
    item.chosenCasId = chosenCasId;
    item.state = state;
    this.staysFetched = false;
    return this;
  }

  /** To clients, the draft is the old item changed, and not a new one. */
  asAmendment(): this {
    this.staysFetched = true;
    return this;
  }

  put(key: Slice, value: Slice): Outcome {
    const bytes = this.item.bytesWith(key.length, value.length);
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    return this.space.reserve(key, sizeClass, bytes) ? this.commit(sizeClass, key, value, NOTHING) : Outcome.noMemory;
  }

  /** The value is that of `old`, with `more` after or before it. */
  putJoined(key: Slice, old: Item, more: Slice, isAfter: boolean): Outcome {
    const bytes = this.item.bytesWith(key.length, old.value.length + more.length);
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    if (!this.space.reserveKeeping(old, key, sizeClass, bytes)) return Outcome.noMemory;
    // Making room may have moved it.
    old.load(this.table.index.find(key));
    return isAfter ? this.commit(sizeClass, key, old.value, more) : this.commit(sizeClass, key, more, old.value);
  }

  putCopy(foreign: Item): Outcome {
    const { key, value, bytes } = foreign;
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    if (!this.space.reserve(key, sizeClass, bytes)) return Outcome.noMemory;
    this.draft(foreign.clientFlags, foreign.expiry, foreign.chosenCasId, foreign.state).item.serial = foreign.serial;
    this.table.put(sizeClass, key, this.item, value, NOTHING, false);
    return Outcome.done;
  }

  private commit(sizeClass: SizeClass, key: Slice, head: Slice, tail: Slice): Outcome {
    this.item.serial = this.serials.take();
    this.table.put(sizeClass, key, this.item, head, tail, this.staysFetched);
    return Outcome.done;
  }
}

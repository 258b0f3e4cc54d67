import { Slice } from "../../base/bytes.js";
import type { Uint64 } from "../../base/decimal.js";
import type { Length, Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Outcome } from "../request.js";
import type { Space } from "../space/space.js";
import type { Table } from "../write/item-mutations.js";
import { Item, type State } from "./item.js";
import type { Serials } from "./serials.js";

export const NOTHING: Slice = new Slice();

/**
 * Makes new items: `draft` gives the fields, and one of the `put`s the value. The caller holds the lock.
 * @singleton
 */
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
    item.box = undefined;
    this.staysFetched = false;
    return this;
  }

  /** The pool must accept the box, which must stay as it is until the `put` returns. */
  withBox(box: Box | undefined): this {
    this.item.box = box;
    return this;
  }

  /** To clients, the draft is the old item changed, and not a new one. */
  asAmendment(): this {
    this.staysFetched = true;
    return this;
  }

  put(key: Slice, value: Slice): Outcome {
    const sizeClass = this.reserve(key, value.length);
    return sizeClass === undefined ? Outcome.noMemory : this.commit(sizeClass, key, value, NOTHING);
  }

  /** The value is that of `old`, with `more` after or before it. */
  putJoined(key: Slice, old: Item, more: Slice, isAfter: boolean): Outcome {
    const sizeClass = this.reserveBeside(old, key, old.value.length + more.length);
    if (sizeClass === undefined) return Outcome.noMemory;
    return isAfter ? this.commit(sizeClass, key, old.value, more) : this.commit(sizeClass, key, more, old.value);
  }

  /** The item is `old` in all but its box, CAS id included. It needs no draft. */
  putBoxed(key: Slice, old: Item, box: Box): Outcome {
    const sizeClass = this.draftCopyOf(old).withBox(box).reserveBeside(old, key, old.value.length);
    if (sizeClass === undefined) return Outcome.noMemory;
    this.table.put(sizeClass, key, this.item, old.value, NOTHING, true);
    return Outcome.done;
  }

  /** It needs no draft. Only the remains of a damaged pool can have a box that this one does not accept. */
  putCopy(foreign: Item): Outcome {
    const { key, value, box } = foreign;
    this.draftCopyOf(foreign).withBox(box !== undefined && this.table.boxes.accepts(box) ? box : undefined);
    const sizeClass = this.reserve(key, value.length);
    if (sizeClass === undefined) return Outcome.noMemory;
    this.table.put(sizeClass, key, this.item, value, NOTHING, false);
    return Outcome.done;
  }

  private draftCopyOf({ clientFlags, expiry, chosenCasId, state, serial }: Item): this {
    this.item.serial = serial;
    return this.draft(clientFlags, expiry, chosenCasId, state);
  }

  private reserve(key: Slice, valueLength: Length): SizeClass | undefined {
    const bytes = this.item.bytesWith(key.length, valueLength);
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    return this.space.reserve(key, this.item.box, sizeClass, bytes) ? sizeClass : undefined;
  }

  /** Makes room for the draft without evicting `old`, and loads that anew, since it may have moved. */
  private reserveBeside(old: Item, key: Slice, valueLength: Length): SizeClass | undefined {
    const { heap, index } = this.table;
    const bytes = this.item.bytesWith(key.length, valueLength);
    const sizeClass = heap.classes.forLeaf(bytes);
    // A box does not count towards -I, and can take an item past what the pool allows.
    if (bytes > heap.geometry.itemMaxBytes) return undefined;
    if (!this.space.reserveKeeping(old, key, this.item.box, sizeClass, bytes)) return undefined;
    old.load(index.find(key));
    return sizeClass;
  }

  private commit(sizeClass: SizeClass, key: Slice, head: Slice, tail: Slice): Outcome {
    this.item.serial = this.serials.take();
    this.table.put(sizeClass, key, this.item, head, tail, this.staysFetched);
    return Outcome.done;
  }
}

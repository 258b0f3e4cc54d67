import { Bytes, Slice } from "../pmem/bytes.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { type Length, NULL } from "../pmem/units.js";
import { Counter, type Counters } from "./counters.js";
import {
  decrease,
  increase,
  NOT_A_NUMBER,
  parseCounter,
  UINT64_MAX_DIGITS,
  type Uint64,
  writeUint64,
} from "./decimal.js";
import { Item, itemBytes, type Seconds } from "./item.js";
import type { Lifetimes } from "./lifetimes.js";
import type { Serials } from "./serials.js";
import type { Space } from "./space/space.js";
import type { Table } from "./table.js";

export const enum Mode {
  set,
  add,
  replace,
  append,
  prepend,
  cas,
}

export const enum Outcome {
  stored,
  notStored,
  /** The item has another CAS id. */
  exists,
  notFound,
  notANumber,
  noMemory,
}

/** A request to store a value. A protocol makes one, and fills it anew each time. */
export class Write {
  mode: Mode = Mode.set;
  readonly key: Slice = new Slice();
  readonly value: Slice = new Slice();
  clientFlags: number = 0;
  /** As memcached has it: 0 for never, seconds from now up to 30 days, a Unix time above that. */
  exptime: number = 0;
  casId: number = 0;
}

/** What memcached adds to a key and a value before it compares with -I. We draw the line in the same place. */
const MEMCACHED_ITEM_OVERHEAD: Length = 59;
const NOTHING: Slice = new Slice();

/** What each writing command means. The caller holds the lock. */
export class Writer {
  /** The digits that the last `adjust` stored. */
  readonly digits: Slice = new Slice().point(Bytes.allocate(UINT64_MAX_DIGITS), 0, 0);
  private readonly current: Item;
  private readonly draft: Item;

  constructor(
    private readonly table: Table,
    private readonly space: Space,
    private readonly serials: Serials,
    private readonly lifetimes: Lifetimes,
    private readonly counters: Counters,
    private readonly itemMaxBytes: Length,
  ) {
    this.current = new Item(table.heap.medium);
    this.draft = new Item(table.heap.medium);
  }

  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return MEMCACHED_ITEM_OVERHEAD + keyLength + valueLength + (clientFlags !== 0 ? 4 : 0) <= this.itemMaxBytes;
  }

  write(request: Write): Outcome {
    const { mode, key, value } = request;
    if (mode !== Mode.set) {
      const item = this.find(key);
      if (mode === Mode.add) {
        if (item !== undefined) return Outcome.notStored;
      } else if (item === undefined) return mode === Mode.cas ? Outcome.notFound : Outcome.notStored;
      else if (mode === Mode.append || mode === Mode.prepend) return this.extend(item, request);
      else if (mode === Mode.cas && item.serial !== request.casId) return Outcome.exists;
    }
    return this.replace(key, value, request.clientFlags, this.lifetimes.expiryOf(request.exptime));
  }

  adjust(key: Slice, delta: Uint64, isIncrease: boolean): Outcome {
    const item = this.find(key);
    if (item === undefined) return Outcome.notFound;
    const value = parseCounter(item.value);
    if (value === NOT_A_NUMBER) return Outcome.notANumber;
    this.digits.length = writeUint64(this.digits.bytes, isIncrease ? increase(value, delta) : decrease(value, delta));
    return this.replace(key, this.digits, item.clientFlags, item.expiry);
  }

  /** Returns the item, as it is after the change. */
  touch(key: Slice, exptime: number): Item | undefined {
    const item = this.find(key);
    if (item !== undefined) this.table.setExpiry(item, this.lifetimes.expiryOf(exptime));
    return item;
  }

  /** Returns whether there was a live item. */
  delete(key: Slice): boolean {
    const item = this.find(key);
    if (item !== undefined) this.table.remove(item);
    return item !== undefined;
  }

  /** The key's live item, which this counts as used. A dead one is freed, so that setting the time back cannot revive it. */
  private find(key: Slice): Item | undefined {
    const ref = this.table.index.find(key);
    if (ref === NULL) return undefined;
    const item = this.current.load(ref);
    if (this.lifetimes.isDead(item)) {
      this.table.remove(item);
      this.counters.add(Counter.reclaimed, 1);
      return undefined;
    }
    this.table.access.noteUse(ref);
    return item;
  }

  private replace(key: Slice, value: Slice, clientFlags: number, expiry: Seconds): Outcome {
    const bytes = itemBytes(key.length, value.length, clientFlags);
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    if (!this.space.reserve(key, sizeClass, bytes)) return Outcome.noMemory;
    return this.put(sizeClass, key, value, NOTHING, clientFlags, expiry);
  }

  private extend(item: Item, { mode, key, value }: Write): Outcome {
    const length = item.value.length + value.length;
    if (!this.fits(key.length, length, item.clientFlags)) return Outcome.notStored;
    const bytes = itemBytes(key.length, length, item.clientFlags);
    const sizeClass = this.table.heap.classes.forLeaf(bytes);
    if (!this.space.reserveKeeping(item, key, sizeClass, bytes)) return Outcome.noMemory;
    // Making room may have moved it.
    item.load(this.table.index.find(key));
    return mode === Mode.append
      ? this.put(sizeClass, key, item.value, value, item.clientFlags, item.expiry)
      : this.put(sizeClass, key, value, item.value, item.clientFlags, item.expiry);
  }

  private put(
    sizeClass: SizeClass,
    key: Slice,
    head: Slice,
    tail: Slice,
    clientFlags: number,
    expiry: Seconds,
  ): Outcome {
    const draft = this.draft;
    draft.serial = this.serials.take();
    draft.clientFlags = clientFlags;
    draft.expiry = expiry;
    this.table.put(sizeClass, key, draft, head, tail);
    return Outcome.stored;
  }
}

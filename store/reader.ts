import type { Index } from "../indexes/index.js";
import type { Slice } from "../pmem/bytes.js";
import { NULL } from "../pmem/units.js";
import { Counter, type Counters } from "./counters.js";
import { Item } from "./item.js";
import type { Lifetimes } from "./lifetimes.js";
import type { Table } from "./table.js";
import type { Versions } from "./versions.js";

/** Takes a copy of an item that was found. The item's key and value are valid only during `accept`. */
export interface ItemSink {
  accept(item: Item): void;
  /** Forgets the last copy, which a writer may have torn. */
  retract(): void;
}

export const enum Read {
  hit,
  miss,
  /** A writer got in the way, and the sink has nothing. */
  disturbed,
}

/** Reads an item without the lock; versions.ts says why that is sound. With the lock held it is never disturbed. */
export class Reader {
  private readonly index: Index;
  private readonly item: Item;

  constructor(
    private readonly table: Table,
    private readonly versions: Versions,
    private readonly lifetimes: Lifetimes,
    private readonly counters: Counters,
  ) {
    this.index = table.index;
    this.item = new Item(table.heap.medium);
  }

  read(key: Slice, sink: ItemSink): Read {
    const { versions, item } = this;
    const noted = versions.sequence();
    let ref = NULL;
    try {
      ref = this.index.find(key);
      if (ref !== NULL) item.load(ref);
    } catch (error) {
      // Freed memory can hold a reference to anywhere. With no write meanwhile, the fault is real.
      if (versions.sequence() === noted) throw error;
      return Read.disturbed;
    }
    if (ref === NULL) return versions.lookupHolds(noted, this.table.keys.lastRejected) ? Read.miss : Read.disturbed;
    if (!versions.lookupHolds(noted, ref)) return Read.disturbed;
    if (this.lifetimes.isDead(item)) {
      this.counters.add(this.lifetimes.isFlushed(item) ? Counter.getFlushed : Counter.getExpired, 1);
      return Read.miss;
    }
    sink.accept(item);
    if (!versions.itemHolds(noted, ref)) {
      sink.retract();
      return Read.disturbed;
    }
    this.table.access.noteUse(ref);
    return Read.hit;
  }
}

/**
 * Reads an item without the lock. sync/versions.ts says why that is safe. With the lock held, and after
 * `ItemMutations.find`, the result is always a hit or a miss.
 */
import type { Slice } from "../../base/bytes.js";
import { NULL } from "../../base/units.js";
import type { Index } from "../../indexes/index.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { ExpiryRules } from "../item/expiry.js";
import { Item } from "../item/item.js";
import type { UsageMarks } from "../item/usage-marks.js";
import { DamagedItem, type VerifiedKeys } from "../item/verified-keys.js";
import { DanglingReference } from "../item/verifier.js";
import type { Request } from "../request.js";
import type { Versions } from "../sync/versions.js";

/** Takes a copy of an item that was found. The item's key and value are valid only during `accept`. */
export interface ItemSink {
  accept(item: Item): void;
  /** Forgets the last copy, because a writer may have changed the item while it was copied. */
  retract(): void;
}

export const NO_SINK: ItemSink = { accept: (): void => {}, retract: (): void => {} };

export const enum Read {
  hit,
  miss,
  /** A writer may have freed something that the read used. The sink has nothing, and the caller can try again. */
  disturbed,
  /** The lookup met a damaged item, which a writer can remove. */
  damaged,
  /** The fetch has to change its item, which needs the lock. */
  writes,
}

/** As much of an `ItemIndex` as a reader needs. */
export interface Readable {
  readonly index: Pick<Index, "find">;
  readonly keys: VerifiedKeys;
  readonly marks: UsageMarks;
  readonly heap: Pick<Heap, "medium">;
}

export class Reader {
  /**
   * What `find` found. Its fields are valid. Its key and value are still in the pool, so `copy` validates them again.
   */
  readonly item: Item;
  private readonly index: Readable["index"];
  private noted: number = 0;

  constructor(
    private readonly items: Readable,
    private readonly versions: Versions,
    private readonly expiryRules: ExpiryRules,
    private readonly counters: Counters,
  ) {
    this.index = items.index;
    this.item = new Item(items.heap.medium);
  }

  /**
   * A `request` must be a fetch that does not touch. If it has to claim or create its item, the result is
   * `Read.writes`.
   */
  read(key: Slice, sink: ItemSink, request?: Request): Read {
    const found = this.find(key);
    if (found === Read.miss) this.countIfDead();
    if (found !== Read.hit) return found === Read.miss && request?.creates ? Read.writes : found;
    if (request === undefined) return this.copy(sink, true);
    if (request.wins(this.item, this.expiryRules)) return Read.writes;
    request.wasCreated = false;
    request.hasWon = false;
    request.expiryBefore = this.item.expiry;
    return this.copy(sink, request.isUse);
  }

  readonly find = (key: Slice): Read => {
    const { versions, item } = this;
    const { keys } = this.items;
    const now = this.expiryRules.now;
    const noted = versions.sequence();
    let ref = NULL;
    this.noted = noted;
    item.ref = NULL;
    keys.beginLookup();
    try {
      ref = keys.confirmed(this.index.find(key), key);
      if (ref !== NULL) item.load(ref);
    } catch (error) {
      return this.afterFault(error);
    }
    if (ref === NULL) return keys.isMissValid(versions, noted) ? Read.miss : Read.disturbed;
    if (!versions.isLookupValid(noted, ref)) return Read.disturbed;
    return this.expiryRules.isDead(item, now) ? Read.miss : Read.hit;
  };

  private afterFault(error: unknown): Read {
    const { versions, noted } = this;
    if (error instanceof DamagedItem) return versions.isLookupValid(noted, error.block) ? Read.damaged : Read.disturbed;
    // Freed memory can hold a reference to anywhere. If nothing was written meanwhile, the damage is real.
    if (versions.sequence() === noted && !(error instanceof DanglingReference)) throw error;
    return Read.disturbed;
  }

  private copy(sink: ItemSink, isUse: boolean): Read {
    const item = this.item;
    sink.accept(item);
    if (!this.versions.isItemValid(this.noted, item.ref)) {
      sink.retract();
      return Read.disturbed;
    }
    if (isUse) this.items.marks.noteUse(item.ref, this.expiryRules.now, true);
    return Read.hit;
  }

  private countIfDead(): void {
    if (this.item.ref === NULL) return;
    this.counters.add(this.expiryRules.isFlushed(this.item) ? Counter.getFlushed : Counter.getExpired, 1);
  }
}

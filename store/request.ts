/** What a command of any protocol asks of the store, and what the store answers. */

import { Slice } from "../base/bytes.js";
import type { Uint64 } from "../base/decimal.js";
import type { Length, Seconds } from "../base/units.js";
import type { ExpiryRules, Exptime } from "./item/expiry.js";
import { type Item, NEVER, NO_CAS_ID, State } from "./item/item.js";
import { ItemBuilder } from "./item/item-builder.js";
import type { ReservedBlock } from "./item/reserved-block.js";

export const enum Mode {
  set,
  add,
  replace,
  append,
  prepend,
  cas,
}

export const enum Outcome {
  done,
  notStored,
  /** The item has another CAS id. */
  exists,
  notFound,
  notANumber,
  noMemory,
}

/** A protocol makes one, and fills it in again for each command. */
export class Request {
  readonly key: Slice = new Slice();
  readonly value: Slice = new Slice();
  /** The block that `value` lies in, if it was received straight into the pool. */
  reserved: ReservedBlock | undefined = undefined;
  mode: Mode = Mode.set;
  clientFlags: number = 0;
  exptime: Exptime = 0;
  /** Whether `exptime` also applies where the item would keep its expiry. */
  touches: boolean = false;
  /** The id that the item must have. */
  casId: Uint64 = NO_CAS_ID;
  /** The id that the item gets, if the client chooses it. */
  newCasId: Uint64 = NO_CAS_ID;

  /** Whether a fetch, an append, an `incr` or a `decr` creates the item if it is missing. */
  creates: boolean = false;
  createdExptime: Exptime = 0;
  /**
   * Whether a fetch may win the right to refill its item: one that is stale, or that expires before `recacheExptime`.
   */
  claims: boolean = false;
  recacheExptime: Exptime = 0;
  /** Whether `recacheExptime` is compared with the expiry after the touch, and not the one before it. */
  recachesAfterTouch: boolean = false;
  /** Whether a fetch counts as a use. */
  isUse: boolean = true;

  /** A removal only marks the item as stale. A `cas` with an older id succeeds, and marks its item as stale. */
  invalidates: boolean = false;
  /** A removal keeps the item, and empties its value. */
  empties: boolean = false;

  delta: Uint64 = 1;
  isIncrease: boolean = true;
  initial: Uint64 = 0;

  // The store's answers, in addition to the outcome.
  wasCreated: boolean = false;
  /** This client is the one to refill the item. */
  hasWon: boolean = false;
  expiryBefore: Seconds = NEVER;
  /** The size of the item that a removal found. */
  removedBytes: Length = 0;
  /**
   * The item that the command stored, if it did. After an `incr` or a `decr`, its `head` has the new value, until the
   * next such command.
   */
  readonly stored: ItemBuilder = new ItemBuilder();

  /** Whether this fetch makes its client the one to refill the item. */
  wins(item: Item, expiryRules: ExpiryRules): boolean {
    if (!this.claims) return false;
    if (item.state !== State.fresh) return item.state === State.stale;
    const expiry = this.recachesAfterTouch ? expiryRules.expiryOf(this.exptime) : item.expiry;
    return expiry !== NEVER && expiry < expiryRules.expiryOf(this.recacheExptime);
  }

  reset(): this {
    this.mode = Mode.set;
    this.clientFlags = 0;
    this.exptime = 0;
    this.touches = false;
    this.casId = NO_CAS_ID;
    this.newCasId = NO_CAS_ID;
    this.creates = false;
    this.claims = false;
    this.recacheExptime = 0;
    this.recachesAfterTouch = false;
    this.isUse = true;
    this.invalidates = false;
    this.empties = false;
    this.delta = 1;
    this.isIncrease = true;
    this.initial = 0;
    return this;
  }
}

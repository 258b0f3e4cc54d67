/** What each command that may write means. The caller holds the write lock. */

import { Bytes, Slice } from "../../base/bytes.js";
import {
  decrease,
  increase,
  NOT_A_NUMBER,
  parseCounter,
  UINT64_MAX_DIGITS,
  type Uint64,
  writeUint64,
} from "../../base/decimal.js";
import { type Length, NULL, type Seconds } from "../../base/units.js";
import { type Box, isSameBox } from "../../indexes/fbr/box.js";
import type { Counters } from "../../metrics/counters.js";
import type { BoxIndex } from "../boxes/box-index.js";
import type { ExpiryRules, Exptime } from "../item/expiry.js";
import { Item, type ItemSummary, NEVER, NO_CAS_ID, State } from "../item/item.js";
import { ItemBuilder } from "../item/item-builder.js";
import type { ItemIndex } from "../item/item-index.js";
import { Mode, Outcome, type Request } from "../request.js";
import { countReclaimed } from "../stats/removal-counts.js";
import type { ItemMutations } from "./item-mutations.js";
import type { ItemWriter } from "./item-writer.js";

export interface CommandOptions {
  readonly itemMaxBytes: Length;
  /** Every CAS id reads as 0, and no `cas` succeeds. */
  readonly hidesCas: boolean;
}

/**
 * What memcached adds to a key and a value before it compares with -I. We add the same, so that both accept the same
 * items.
 */
const MEMCACHED_ITEM_OVERHEAD: Length = 59;

export interface CommandParts {
  readonly items: ItemIndex;
  readonly boxes: BoxIndex;
  readonly mutations: ItemMutations;
  readonly writer: ItemWriter;
  readonly expiryRules: ExpiryRules;
  readonly counters: Counters;
}

export class Commands {
  private readonly mutations: ItemMutations;
  private readonly writer: ItemWriter;
  private readonly expiryRules: ExpiryRules;
  // Reused from command to command, so that none allocates.
  private readonly found: Item;
  private readonly boxed: ItemBuilder = new ItemBuilder();
  private readonly digits: Slice = new Slice().point(Bytes.allocate(UINT64_MAX_DIGITS), 0, 0);

  constructor(
    private readonly parts: CommandParts,
    private readonly options: CommandOptions,
  ) {
    this.mutations = parts.mutations;
    this.writer = parts.writer;
    this.expiryRules = parts.expiryRules;
    this.found = new Item(parts.items.heap.medium);
  }

  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return MEMCACHED_ITEM_OVERHEAD + keyLength + valueLength + (clientFlags !== 0 ? 4 : 0) <= this.options.itemMaxBytes;
  }

  casIdOf(item: ItemSummary): Uint64 {
    return this.options.hidesCas ? 0 : item.casId;
  }

  write(request: Request): Outcome {
    if (request.mode === Mode.set) return this.set(request, request.exptime);
    const item = this.use(request.key);
    switch (request.mode) {
      case Mode.add:
        return item === undefined ? this.set(request, request.exptime) : Outcome.notStored;
      case Mode.replace:
        return item === undefined ? Outcome.notStored : this.set(request, request.exptime);
      case Mode.cas:
        return item === undefined ? Outcome.notFound : this.compareAndSwap(item, request);
      default:
        if (item !== undefined) return this.extend(item, request);
        return request.creates ? this.set(request, request.createdExptime) : Outcome.notStored;
    }
  }

  adjust(request: Request): Outcome {
    const { key, stored } = request;
    const item = this.use(request.key);
    request.wasCreated = item === undefined;
    request.expiryBefore = item?.expiry ?? NEVER;
    if (item === undefined) {
      if (!request.creates) return Outcome.notFound;
      stored.begin(0, this.expiryRules.expiryOf(request.createdExptime), request.newCasId, State.fresh);
      return this.writer.put(key, stored.withValue(this.digitsOf(request.initial)));
    }
    if (item.value.length === 0) return Outcome.notANumber;
    if (this.hasOtherCasId(request, item)) return Outcome.exists;
    const value = parseCounter(item.value);
    if (value === NOT_A_NUMBER) return Outcome.notANumber;
    const digits = this.digitsOf(request.isIncrease ? increase(value, request.delta) : decrease(value, request.delta));
    stored.begin(item.clientFlags, this.expiryAfter(request, item), request.newCasId, item.state);
    return this.writer.put(key, stored.withValue(digits).withBox(item.box).keepingFetchedMark());
  }

  /** Returns the item, as it is after the change. The caller notes its use. */
  fetch(request: Request): Item | undefined {
    const item = this.find(request.key);
    request.wasCreated = item === undefined;
    request.expiryBefore = item?.expiry ?? NEVER;
    if (item === undefined) return request.creates ? this.createClaimed(request) : undefined;
    request.hasWon = request.wins(item, this.expiryRules);
    // Two commits. The claim is second: after a crash between them, no client has been told to refill the item, so it
    // must not be claimed.
    if (request.touches) this.mutations.setExpiry(item, this.expiryRules.expiryOf(request.exptime));
    if (request.hasWon) this.mutations.claim(item);
    return item;
  }

  remove(request: Request): Outcome {
    const item = this.find(request.key);
    if (item === undefined) return Outcome.notFound;
    if (request.casId !== NO_CAS_ID && request.casId !== this.casIdOf(item)) return Outcome.exists;
    request.removedBytes = item.bytes;
    if (!request.empties && !request.invalidates) this.mutations.remove(item);
    // With no room for a tombstone the item is removed, so that clients cannot read its value as current.
    else if (this.leaveTombstone(item, request) !== Outcome.done) this.discard(request.key);
    return Outcome.done;
  }

  discard(key: Slice): void {
    const item = this.find(key);
    if (item !== undefined) this.mutations.remove(item);
  }

  setBox(key: Slice, box: Box): Outcome {
    const item = this.find(key);
    if (item === undefined) return Outcome.notFound;
    if (!this.parts.boxes.accepts(box)) return Outcome.notStored;
    if (item.box !== undefined && isSameBox(item.box, box)) return Outcome.done;
    return this.writer.put(key, this.boxed.beginCopyOf(item).withValueOf(item).withBox(box).keepingFetchedMark());
  }

  deleteBox(key: Slice): boolean {
    const item = this.find(key);
    if (item?.box === undefined) return false;
    this.mutations.removeBox(item);
    return true;
  }

  /** The key's live item. A dead one is freed, so that setting the time back cannot revive it. */
  private find(key: Slice): Item | undefined {
    const ref = this.mutations.find(key);
    if (ref === NULL) return undefined;
    const item = this.found.load(ref);
    if (!this.expiryRules.isDead(item)) return item;
    countReclaimed(this.parts.counters, this.parts.items, item);
    this.mutations.remove(item);
    return undefined;
  }

  private use(key: Slice): Item | undefined {
    const item = this.find(key);
    if (item !== undefined) this.parts.items.marks.noteUse(item.ref, this.expiryRules.now, false);
    return item;
  }

  private set({ key, value, reserved, clientFlags, newCasId, stored }: Request, exptime: Exptime): Outcome {
    stored.begin(clientFlags, this.expiryRules.expiryOf(exptime), newCasId, State.fresh);
    return this.writer.put(key, stored.withValue(value, reserved));
  }

  private compareAndSwap(item: Item, request: Request): Outcome {
    const casId = this.casIdOf(item);
    if (request.casId === 0 || request.casId > casId) return Outcome.exists;
    if (request.casId === casId) return this.set(request, request.exptime);
    if (!request.invalidates) return Outcome.exists;
    request.stored.begin(request.clientFlags, item.expiry, request.newCasId, item.state | State.stale);
    return this.writer.put(request.key, request.stored.withValue(request.value, request.reserved));
  }

  private extend(item: Item, request: Request): Outcome {
    const { key, value, stored } = request;
    if (!this.options.hidesCas && this.hasOtherCasId(request, item)) return Outcome.exists;
    if (!this.fits(key.length, item.value.length + value.length, item.clientFlags)) return Outcome.notStored;
    stored.begin(item.clientFlags, item.expiry, request.newCasId, State.fresh);
    return this.writer.put(key, stored.withValueOf(item, value, request.mode === Mode.append).withBox(item.box));
  }

  private createClaimed(request: Request): Item | undefined {
    const { key, stored } = request;
    request.hasWon = true;
    stored.begin(0, this.expiryRules.expiryOf(request.createdExptime), request.newCasId, State.claimed);
    return this.writer.put(key, stored) === Outcome.done ? this.found.load(stored.ref) : undefined;
  }

  /** An emptied item has the request's flags and expiry, and keeps its CAS id unless it is invalidated too. */
  private leaveTombstone(item: Item, request: Request): Outcome {
    const { key, stored } = request;
    const state = request.invalidates ? State.stale : State.fresh;
    if (request.empties) {
      const casId = request.invalidates || request.newCasId !== NO_CAS_ID ? request.newCasId : item.casId;
      stored.begin(request.clientFlags, this.expiryRules.expiryOf(request.exptime), casId, state);
      return this.writer.put(key, stored);
    }
    stored.begin(item.clientFlags, this.expiryAfter(request, item), request.newCasId, state);
    return this.writer.put(key, stored.withValueOf(item).withBox(item.box).keepingFetchedMark());
  }

  private digitsOf(counter: Uint64): Slice {
    const { bytes, start } = this.digits;
    this.digits.length = writeUint64(bytes.u8, start, counter) - start;
    return this.digits;
  }

  /** For the commands to which a CAS id of 0 matches any item. */
  private hasOtherCasId(request: Request, item: Item): boolean {
    return request.casId > 0 && request.casId !== this.casIdOf(item);
  }

  private expiryAfter(request: Request, item: Item): Seconds {
    return request.touches ? this.expiryRules.expiryOf(request.exptime) : item.expiry;
  }
}

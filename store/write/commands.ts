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
import type { ExpiryRules } from "../item/expiry.js";
import { Item, NEVER, NO_CAS_ID, State } from "../item/item.js";
import { type Composer, NOTHING } from "../item/item-builder.js";
import { type Exptime, Mode, Outcome, type Request } from "../request.js";
import { countReclaimed } from "../stats/request-counts.js";
import type { Table } from "./item-mutations.js";

export interface WriterOptions {
  readonly itemMaxBytes: Length;
  /** Every CAS id reads as 0, and no `cas` succeeds. */
  readonly hidesCas: boolean;
}

/** What memcached adds to a key and a value before it compares with -I. We draw the line in the same place. */
const MEMCACHED_ITEM_OVERHEAD: Length = 59;

/**
 * What each command that may write means. The caller holds the lock.
 * @singleton
 */
export class Writer {
  /** The digits that the last `adjust` stored. */
  readonly digits: Slice = new Slice().point(Bytes.allocate(UINT64_MAX_DIGITS), 0, 0);
  /** The item that the last command found. */
  readonly current: Item;

  constructor(
    private readonly table: Table,
    private readonly composer: Composer,
    private readonly expiryRules: ExpiryRules,
    private readonly counters: Counters,
    private readonly options: WriterOptions,
  ) {
    this.current = new Item(table.heap.medium);
  }

  fits(keyLength: Length, valueLength: Length, clientFlags: number): boolean {
    return MEMCACHED_ITEM_OVERHEAD + keyLength + valueLength + (clientFlags !== 0 ? 4 : 0) <= this.options.itemMaxBytes;
  }

  casIdOf(item: Item): Uint64 {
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
        return item === undefined ? Outcome.notFound : this.swap(item, request);
      default:
        if (item !== undefined) return this.extend(item, request);
        return request.creates ? this.set(request, request.createdExptime) : Outcome.notStored;
    }
  }

  adjust(request: Request): Outcome {
    const { composer, digits } = this;
    const item = this.use(request.key);
    request.wasCreated = item === undefined;
    request.expiryBefore = item?.expiry ?? NEVER;
    if (item === undefined) {
      if (!request.creates) return Outcome.notFound;
      this.spell(request.initial);
      composer.draft(0, this.expiryRules.expiryOf(request.createdExptime), request.newCasId, State.fresh);
      return composer.put(request.key, digits);
    }
    if (item.value.length === 0) return Outcome.notANumber;
    if (this.contradicts(request, item)) return Outcome.exists;
    const value = parseCounter(item.value);
    if (value === NOT_A_NUMBER) return Outcome.notANumber;
    this.spell(request.isIncrease ? increase(value, request.delta) : decrease(value, request.delta));
    composer.draft(item.clientFlags, this.expiryAfter(request, item), request.newCasId, item.state);
    return composer.withBox(item.box).asAmendment().put(request.key, digits);
  }

  /** Returns the item, as it is after the change. Its use is the caller's to note. */
  fetch(request: Request): Item | undefined {
    const item = this.find(request.key);
    request.wasCreated = item === undefined;
    request.expiryBefore = item?.expiry ?? NEVER;
    if (item === undefined) return request.creates ? this.createClaimed(request) : undefined;
    request.hasWon = this.expiryRules.wins(request, item);
    // Two commits. A crash between them leaves a touch, and a claim that no client has heard of is better unmade.
    if (request.touches) this.table.setExpiry(item, this.expiryRules.expiryOf(request.exptime));
    if (request.hasWon) item.commitClaim();
    return item;
  }

  remove(request: Request): Outcome {
    const item = this.find(request.key);
    if (item === undefined) return Outcome.notFound;
    if (request.casId !== NO_CAS_ID && request.casId !== this.casIdOf(item)) return Outcome.exists;
    if (!request.empties && !request.invalidates) this.table.remove(item);
    // With no room for a tombstone the item goes, since its value must not pass for current.
    else if (this.leaveTombstone(item, request) !== Outcome.done) this.discard(request.key);
    return Outcome.done;
  }

  discard(key: Slice): void {
    const item = this.find(key);
    if (item !== undefined) this.table.remove(item);
  }

  setBox(key: Slice, box: Box): Outcome {
    const item = this.find(key);
    if (item === undefined) return Outcome.notFound;
    if (!this.table.boxes.accepts(box)) return Outcome.notStored;
    return item.box !== undefined && isSameBox(item.box, box) ? Outcome.done : this.composer.putBoxed(key, item, box);
  }

  deleteBox(key: Slice): boolean {
    const item = this.find(key);
    if (item?.box === undefined) return false;
    this.table.removeBox(item);
    return true;
  }

  /** The key's live item. A dead one is freed, so that setting the time back cannot revive it. */
  private find(key: Slice): Item | undefined {
    const ref = this.table.find(key);
    if (ref === NULL) return undefined;
    const item = this.current.load(ref);
    if (!this.expiryRules.isDead(item)) return item;
    countReclaimed(this.counters, this.table, item);
    this.table.remove(item);
    return undefined;
  }

  private use(key: Slice): Item | undefined {
    const item = this.find(key);
    if (item !== undefined) this.table.access.noteUse(item.ref, this.expiryRules.now, false);
    return item;
  }

  private set(request: Request, exptime: Exptime): Outcome {
    this.composer.draft(request.clientFlags, this.expiryRules.expiryOf(exptime), request.newCasId, State.fresh);
    return this.composer.put(request.key, request.value);
  }

  private swap(item: Item, request: Request): Outcome {
    const casId = this.casIdOf(item);
    if (request.casId === 0 || request.casId > casId) return Outcome.exists;
    if (request.casId === casId) return this.set(request, request.exptime);
    if (!request.invalidates) return Outcome.exists;
    this.composer.draft(request.clientFlags, item.expiry, request.newCasId, item.state | State.stale);
    return this.composer.put(request.key, request.value);
  }

  private extend(item: Item, request: Request): Outcome {
    const { key, value } = request;
    if (!this.options.hidesCas && this.contradicts(request, item)) return Outcome.exists;
    if (!this.fits(key.length, item.value.length + value.length, item.clientFlags)) return Outcome.notStored;
    this.composer.draft(item.clientFlags, item.expiry, request.newCasId, State.fresh);
    return this.composer.withBox(item.box).putJoined(key, item, value, request.mode === Mode.append);
  }

  private createClaimed(request: Request): Item | undefined {
    request.hasWon = true;
    this.composer.draft(0, this.expiryRules.expiryOf(request.createdExptime), request.newCasId, State.claimed);
    if (this.composer.put(request.key, NOTHING) !== Outcome.done) return undefined;
    return this.current.load(this.table.index.find(request.key));
  }

  /** An emptied item has the request's flags and expiry, and keeps its CAS id unless it is invalidated too. */
  private leaveTombstone(item: Item, request: Request): Outcome {
    const { composer } = this;
    const state = request.invalidates ? State.stale : State.fresh;
    if (request.empties) {
      const casId = request.invalidates || request.newCasId !== NO_CAS_ID ? request.newCasId : item.casId;
      composer.draft(request.clientFlags, this.expiryRules.expiryOf(request.exptime), casId, state);
      return composer.put(request.key, NOTHING);
    }
    composer.draft(item.clientFlags, this.expiryAfter(request, item), request.newCasId, state);
    return composer.withBox(item.box).asAmendment().putJoined(request.key, item, NOTHING, true);
  }

  private spell(counter: Uint64): void {
    const { bytes, start } = this.digits;
    this.digits.length = writeUint64(bytes.u8, start, counter) - start;
  }

  /** For the commands to which an id of 0 means any. */
  private contradicts(request: Request, item: Item): boolean {
    return request.casId > 0 && request.casId !== this.casIdOf(item);
  }

  private expiryAfter(request: Request, item: Item): Seconds {
    return request.touches ? this.expiryRules.expiryOf(request.exptime) : item.expiry;
  }
}

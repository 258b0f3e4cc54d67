/** Finds and deletes keys by range, on any index. Both work in steps, and hold the lock for one step at a time. */

import { Slice } from "../../base/bytes.js";
import { NULL } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import { Item } from "../item/item.js";
import { countReclaimed } from "../stats/removal-counts.js";
import type { StoreParts } from "./parts.js";

const KEYS_PER_STEP = 128;
/** A page of a scan ends after this many steps, however few keys they found. */
const STEPS_PER_PAGE = 256;
const NONE: Buffer = Buffer.alloc(0);

/** The keys that start with `prefix`, from `from` on and before `to`. */
export interface KeyRange {
  readonly prefix: Buffer;
  readonly from?: Buffer;
  readonly to?: Buffer;
}

/** Where a scan continues. It holds no reference into the pool, so it stays valid after any write or restart. */
export interface Position {
  readonly cursor: Uint8Array;
  /** A hash index's cursor cannot point between keys of one hash. If a page ended there, this is its last key. */
  readonly after?: Buffer;
}

interface Step {
  readonly keys: Buffer[];
  readonly next: Uint8Array | undefined;
}

export class KeyRanges {
  readonly isOrdered: boolean;
  private readonly additionsDisturbScans: boolean;
  private readonly item: Item;
  private readonly key: Slice = new Slice();

  constructor(private readonly parts: StoreParts) {
    const { kind, heap } = parts.items;
    this.isOrdered = kind.isOrdered;
    this.additionsDisturbScans = kind.additionsDisturbScans === true;
    this.item = new Item(heap.medium);
  }

  /** Yields up to `limit` live keys, a few at a time, and returns the position of the next page, if there is one. */
  *scan(range: KeyRange, start: Position | undefined, limit: number): Generator<Buffer[], Position | undefined> {
    let cursor: Uint8Array | undefined = this.firstCursor(range, start?.cursor);
    let after = start?.after;
    let width = after === undefined ? KEYS_PER_STEP : 1;
    for (let room = limit, steps = 0; cursor !== undefined; steps++) {
      if (room === 0 || steps === STEPS_PER_PAGE) return { cursor };
      const from: Uint8Array = cursor;
      const step: Step = this.parts.lock.forOneStep(() =>
        this.step(range, from, this.isOrdered ? Math.min(room, width) : width, false),
      );
      const keys = after === undefined ? step.keys : keysAfter(step.keys, after);
      if (keys.length > room && width === 1) {
        const first = keys.sort(Buffer.compare).slice(0, room);
        yield first;
        return { cursor, after: first.at(-1) };
      }
      if (keys.length > room) width = Math.max(1, Math.floor((width * room) / keys.length) - 1);
      else {
        [cursor, after, width] = [step.next, undefined, Math.min(2 * width, KEYS_PER_STEP)];
        room -= keys.length;
      }
      yield cursor === from ? [] : keys;
    }
    return undefined;
  }

  /**
   * Returns how many live items it deleted. Each deletion commits by itself. On an index where a new key can make a
   * scan miss an old one, it holds the lock until it has finished.
   */
  *deleteAll(range: KeyRange): Generator<void, number> {
    let deleted = 0;
    let cursor: Uint8Array | undefined = this.firstCursor(range, undefined);
    const deleteSome = (): void => {
      while (cursor !== undefined) {
        const { keys, next } = this.step(range, cursor, KEYS_PER_STEP, true);
        for (const key of keys) deleted += this.remove(key) ? 1 : 0;
        cursor = next;
        if (!this.additionsDisturbScans) return;
      }
    };
    for (; cursor !== undefined; yield) this.parts.lock.forOneStep(deleteSome);
    return deleted;
  }

  private firstCursor({ prefix, from = NONE }: KeyRange, cursor: Uint8Array = NONE): Uint8Array {
    return this.isOrdered ? [prefix, from, cursor].sort(Buffer.compare)[2] : cursor;
  }

  private step(range: KeyRange, cursor: Uint8Array, width: number, takesDead: boolean): Step {
    const { verifier, unverifiedKeys } = this.parts.items;
    const keys: Buffer[] = [];
    const next = this.parts.items.index.scan(cursor, width, (leaf) => {
      const isAlive = verifier.verifyOrCount(leaf) && !this.parts.expiryRules.isDead(this.item.loadLifetime(leaf));
      const key = unverifiedKeys.keyOf(leaf, this.key).toBuffer();
      if (contains(range, key) && (isAlive || takesDead)) keys.push(key);
    });
    // In an ordered index the cursor is a key, so the scan ends when the cursor leaves the range.
    return { keys, next: this.isOrdered && next !== undefined && !contains(range, next) ? undefined : next };
  }

  /** Returns whether the item was alive. */
  private remove(key: Buffer): boolean {
    const block = key.length === 0 ? NULL : this.parts.mutations.find(Slice.of(key));
    if (block === NULL) return false;
    const item = this.item.load(block);
    const isDead = this.parts.expiryRules.isDead(item);
    if (isDead) countReclaimed(this.parts.counters, this.parts.items, item);
    else this.parts.counters.add(Counter.deletedByPrefix, 1);
    this.parts.mutations.remove(item);
    return !isDead;
  }
}

function contains({ prefix, from, to }: KeyRange, key: Uint8Array): boolean {
  if (key.length < prefix.length || prefix.compare(key, 0, prefix.length) !== 0) return false;
  return (from === undefined || from.compare(key) <= 0) && (to === undefined || to.compare(key) > 0);
}

/** If `after` was deleted meanwhile, these keys may have another hash, so all of them are returned. */
function keysAfter(keys: Buffer[], after: Buffer): Buffer[] {
  return keys.some((key) => key.equals(after)) ? keys.filter((key) => key.compare(after) > 0) : keys;
}

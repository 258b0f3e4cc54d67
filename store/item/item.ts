/** Reads an item in the pool, and makes the few changes that happen in place. layout.ts has the bytes. */

import { Slice, sharedLength } from "../../base/bytes.js";
import { type Uint64, uint64Of } from "../../base/decimal.js";
import { DamagedPoolError } from "../../base/errors.js";
import { type Length, NULL, type Offset, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Leaves } from "../../indexes/index.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { type Medium, persist32 } from "../../pmem/medium.js";
import { Trailers, trailerBytes } from "./box-trailer.js";
import { Bits, Field, SERIAL_LOW_LIMIT, sealOf } from "./layout.js";
import { Root } from "./root.js";

/** The meta protocol's marks, which let one client refill an item while the others use the old value. */
export const enum State {
  fresh = 0,
  stale = Bits.stale,
  /** A client has been told to refill it. */
  claimed = Bits.claimed,
}

export const NO_CAS_ID = -1;

/** Serials stay below this: enough for two million writes a second for 17 years. */
export const SERIAL_LIMIT: number = 2 ** 50;

/** The expiry of an item that does not expire. */
export const NEVER: Seconds = 0;

/** What a reply can say of an item, whether it was found or has just been stored. */
export interface ItemSummary {
  readonly ref: Ref;
  readonly clientFlags: number;
  readonly casId: Uint64;
  readonly valueLength: Length;
}

/** Holds the fields of the item that was loaded last. It is reused, so that a read allocates nothing. */
export class Item implements ItemSummary {
  ref: Ref = NULL;
  expiry: Seconds = NEVER;
  /**
   * Counts writes over the life of the pool. It is the usual CAS id, and tells whether the item came before a
   * `flush_all`.
   */
  serial: number = 0;
  chosenCasId: Uint64 = NO_CAS_ID;
  state: State = State.fresh;
  clientFlags: number = 0;
  readonly key: Slice = new Slice();
  readonly value: Slice = new Slice();
  box: Box | undefined = undefined;
  private valueAt: Offset = 0;
  private readonly whole: Slice = new Slice();
  private readonly trailers: Trailers;

  constructor(private readonly medium: Medium) {
    this.trailers = new Trailers(medium);
  }

  get bytes(): Length {
    return this.valueAt + this.value.length + trailerBytes(this.box);
  }

  get casId(): Uint64 {
    return this.chosenCasId === NO_CAS_ID ? this.serial : this.chosenCasId;
  }

  get valueLength(): Length {
    return this.value.length;
  }

  load(ref: Ref): this {
    const medium = this.medium;
    const shape = medium.load32(ref, Field.shape);
    let valueLength = medium.load32(ref, Field.seal) & Bits.byte;
    let at = Field.key + (shape & Bits.byte);
    if (valueLength === Bits.longLength) {
      valueLength = medium.load32(ref, at);
      at += 4;
    }
    this.clientFlags = 0;
    if ((shape & Bits.hasClientFlags) !== 0) {
      this.clientFlags = medium.load32(ref, at) >>> 0;
      at += 4;
    }
    this.chosenCasId = NO_CAS_ID;
    if ((shape & Bits.hasChosenCasId) !== 0) {
      this.chosenCasId = uint64Of(medium.load32(ref, at + 4), medium.load32(ref, at));
      at += 8;
    }
    this.ref = ref;
    this.state = shape & (State.stale | State.claimed);
    this.expiry = medium.load32(ref, Field.expiry) >>> 0;
    this.serial = (shape >>> Bits.serialHighShift) * SERIAL_LOW_LIMIT + (medium.load32(ref, Field.serialLow) >>> 0);
    this.valueAt = at;
    this.box = (shape & Bits.hasBox) === 0 ? undefined : this.trailers.read(ref, at + valueLength);
    medium.borrow(ref, Field.key, shape & Bits.byte, this.key);
    medium.borrow(ref, at, valueLength, this.value);
    return this;
  }

  /** Loads only what tells whether the item is alive. That is safe on a damaged item too. */
  loadLifetime(ref: Ref): this {
    const medium = this.medium;
    const serialHigh = medium.load32(ref, Field.shape) >>> Bits.serialHighShift;
    this.expiry = medium.load32(ref, Field.expiry) >>> 0;
    this.serial = serialHigh * SERIAL_LOW_LIMIT + (medium.load32(ref, Field.serialLow) >>> 0);
    return this;
  }

  /** Writes and flushes a copy of the loaded item. */
  copyTo(ref: Ref): void {
    const whole = this.medium.borrow(this.ref, 0, this.bytes, this.whole);
    this.medium.storeBytes(ref, 0, whole.bytes, whole.start, whole.length);
    this.medium.flush(ref, 0, whole.length);
  }

  commitExpiry(expiry: Seconds): void {
    this.expiry = expiry;
    this.changeInPlace(Field.expiry, expiry | 0);
  }

  commitClaim(): void {
    this.state |= State.claimed;
    this.changeInPlace(Field.shape, this.medium.load32(this.ref, Field.shape) | State.claimed);
  }

  /** Adds the removal of the item's box to the heap's operation. Shape and seal change together, as one 64-bit word. */
  stageLossOfBox(heap: Heap): void {
    const shape = this.medium.load32(this.ref, Field.shape) & ~Bits.hasBox;
    this.box = undefined;
    heap.stageWord(this.ref, Field.shape, shape, this.sealWith(shape));
  }

  /** Whether the unused trait bit is set. No release sets it, so the meaning of such an item is unknown. */
  get hasUnknownTrait(): boolean {
    return (this.medium.load32(this.ref, Field.shape) & Bits.freeTrait) !== 0;
  }

  /** Loads the item at `ref`, and says whether it fits its block, has known traits and passes its checksum. */
  isIntactAt(ref: Ref, blockBytes: Length): boolean {
    try {
      this.load(ref);
    } catch (error) {
      // A damaged key length can put the fields after it beyond the end of the pool.
      if (error instanceof DamagedPoolError) return false;
      throw error;
    }
    if (this.key.length === 0 || this.value.length < 0 || this.bytes > blockBytes || this.hasUnknownTrait) return false;
    const seal = this.sealWith(this.medium.load32(this.ref, Field.shape));
    return this.medium.load32(this.ref, Field.seal) === seal;
  }

  private changeInPlace(field: Field, value: number): void {
    this.medium.storeFixed(Root.lastChangedInPlace, this.ref);
    persist32(this.medium, this.ref, field, value);
  }

  private sealWith(shape: number): number {
    return sealOf(this.medium.borrow(this.ref, 0, this.bytes, this.whole), shape, this.serial, this.value.length);
  }
}

/** Items, as the index sees them. Nothing is verified. */
export class ItemKeys implements Leaves {
  private readonly stored: Slice = new Slice();

  constructor(private readonly medium: Medium) {}

  hasKey(leaf: Ref, key: Slice): boolean {
    const { bytes, start, length } = this.keyOf(leaf, this.stored);
    return length === key.length && sharedLength(bytes, start, key.bytes, key.start, length) === length;
  }

  keyOf(leaf: Ref, slice: Slice): Slice {
    return this.medium.borrow(leaf, Field.key, this.medium.load32(leaf, Field.shape) & Bits.byte, slice);
  }
}

/**
 * An item is a leaf of the index: 16 bytes of header, the key, the optional fields, the value.
 *
 *   0        4             8                  12                  16
 *   │ expiry │ serial, low │ shape            │ seal              │ key │ optional fields │ value │ box │
 *
 *   shape, low bits first   │ key length: 8 │ traits: 6 │ serial, high: 18 │
 *   seal, low bits first    │ value length: 8, or 255 for a long length │ checksum: 24 │
 *   traits, low bits first  │ has client flags │ has a chosen CAS id │ stale │ claimed │ has a box │ free │
 *   optional fields         │ long length: 32 │ client flags: 32 │ chosen CAS id: 64 │
 *   box                     see boxes/trailer.ts
 *
 * An item is written whole before the index commits to it. Then only its expiry and its claim change, which the checksum
 * leaves out, and it may lose its box. Each is one store.
 */

import { Slice, sharedLength } from "../../base/bytes.js";
import { checksum, mix } from "../../base/checksum.js";
import { highWord, lowWord, type Uint64, uint64Of } from "../../base/decimal.js";
import { DamagedPoolError } from "../../base/errors.js";
import { type Length, NULL, type Offset, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Leaves } from "../../indexes/index.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { type Medium, persist32 } from "../../pmem/medium.js";
import { HINT_BYTES, Trailers, trailerBytes } from "./box-trailer.js";

const enum Field {
  expiry = 0,
  serialLow = expiry + 4,
  shape = serialLow + 4,
  seal = shape + 4,
  key = seal + 4,
}

const enum Bits {
  byte = 0xff,
  hasClientFlags = 1 << 8,
  hasChosenCasId = 1 << 9,
  hasBox = 1 << 12,
  freeTrait = 1 << 13,
  serialHighShift = 14,
  longLength = 0xff,
  checksumShift = 8,
}

/** The meta protocol's marks, which let one client refill an item while the others use the old value. */
export const enum State {
  fresh = 0,
  stale = 1 << 10,
  /** A client has been told to refill it. */
  claimed = 1 << 11,
}

export const NO_CAS_ID = -1;

const WORD = 2 ** 32;
/** Serials stay below this: enough for two million writes a second for 17 years. */
export const SERIAL_LIMIT: number = 2 ** 50;

/** The expiry of an item that does not expire. */
export const NEVER: Seconds = 0;

/** Points `key` at the key in a copy of an item's bytes. */
export function keyInCopy({ bytes, start }: Slice, key: Slice): Slice {
  return key.point(bytes, start + Field.key, bytes.u8[start + Field.shape]);
}

/** The fields of one item at a time: as read from the pool, or as they are about to be written. */
export class Item {
  ref: Ref = NULL;
  expiry: Seconds = NEVER;
  /** Counts writes over the life of the pool. It is the usual CAS id, and tells whether the item came before a flush. */
  serial: number = 0;
  chosenCasId: Uint64 = NO_CAS_ID;
  state: State = State.fresh;
  clientFlags: number = 0;
  readonly key: Slice = new Slice();
  readonly value: Slice = new Slice();
  box: Box | undefined = undefined;
  private valueAt: Offset = 0;
  private readonly body: Slice = new Slice();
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

  /** The size that an item with this one's fields would have. */
  bytesWith(keyLength: Length, valueLength: Length): Length {
    const optional = (this.clientFlags !== 0 ? 4 : 0) + (this.chosenCasId !== NO_CAS_ID ? 8 : 0);
    return (
      Field.key + keyLength + (valueLength >= Bits.longLength ? 4 : 0) + optional + valueLength + trailerBytes(this.box)
    );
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
    this.serial = (shape >>> Bits.serialHighShift) * WORD + (medium.load32(ref, Field.serialLow) >>> 0);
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
    this.serial = serialHigh * WORD + (medium.load32(ref, Field.serialLow) >>> 0);
    return this;
  }

  /** Writes and flushes an item with this one's fields and the value `head` then `tail`. Returns its size. */
  write(ref: Ref, key: Slice, head: Slice, tail: Slice): Length {
    const medium = this.medium;
    const valueLength = head.length + tail.length;
    let shape = key.length | this.state | ((this.serial / WORD) << Bits.serialHighShift);
    let at = Field.key + key.length;
    medium.storeBytes(ref, Field.key, key.bytes, key.start, key.length);
    if (valueLength >= Bits.longLength) {
      medium.store32(ref, at, valueLength);
      at += 4;
    }
    if (this.clientFlags !== 0) {
      shape |= Bits.hasClientFlags;
      medium.store32(ref, at, this.clientFlags | 0);
      at += 4;
    }
    if (this.chosenCasId !== NO_CAS_ID) {
      shape |= Bits.hasChosenCasId;
      medium.store32(ref, at, lowWord(this.chosenCasId));
      medium.store32(ref, at + 4, highWord(this.chosenCasId));
      at += 8;
    }
    this.value.length = valueLength;
    medium.storeBytes(ref, at, head.bytes, head.start, head.length);
    if (tail.length > 0) medium.storeBytes(ref, at + head.length, tail.bytes, tail.start, tail.length);
    if (this.box !== undefined) {
      shape |= Bits.hasBox;
      this.trailers.write(ref, at + valueLength, this.box);
    }
    const bytes = at + valueLength + trailerBytes(this.box);
    medium.store32(ref, Field.expiry, this.expiry | 0);
    medium.store32(ref, Field.serialLow, this.serial | 0);
    medium.store32(ref, Field.shape, shape);
    medium.store32(ref, Field.seal, this.sealOf(ref, bytes, valueLength, shape));
    medium.flush(ref, 0, bytes);
    return bytes;
  }

  /** Writes and flushes a copy of the loaded item. */
  copyTo(ref: Ref): void {
    const whole = this.medium.borrow(this.ref, 0, this.bytes, this.body);
    this.medium.storeBytes(ref, 0, whole.bytes, whole.start, whole.length);
    this.medium.flush(ref, 0, whole.length);
  }

  commitExpiry(expiry: Seconds): void {
    this.expiry = expiry;
    persist32(this.medium, this.ref, Field.expiry, expiry | 0);
  }

  commitClaim(): void {
    this.state |= State.claimed;
    persist32(this.medium, this.ref, Field.shape, this.medium.load32(this.ref, Field.shape) | State.claimed);
  }

  /** Adds to the heap's operation that the loaded item ends before its box. Its shape and its seal are one word. */
  stageLossOfBox(heap: Heap): void {
    const shape = this.medium.load32(this.ref, Field.shape) & ~Bits.hasBox;
    this.box = undefined;
    heap.stageWord(this.ref, Field.shape, shape, this.sealOf(this.ref, this.bytes, this.value.length, shape));
  }

  /** No release of this format sets it, so nothing says what the loaded item means. */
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
    const seal = this.sealOf(this.ref, this.bytes, this.value.length, this.medium.load32(this.ref, Field.shape));
    return this.medium.load32(this.ref, Field.seal) === seal;
  }

  private sealOf(ref: Ref, bytes: Length, valueLength: Length, shape: number): number {
    const unsealed = (shape & Bits.hasBox) === 0 ? 0 : HINT_BYTES;
    const body = this.medium.borrow(ref, Field.key, bytes - Field.key - unsealed, this.body);
    const sum = checksum(body.bytes, body.start, body.length, mix(mix(0, shape & ~State.claimed), this.serial | 0));
    return (sum << Bits.checksumShift) | Math.min(valueLength, Bits.longLength);
  }
}

/**
 * Items, as the index sees them. Nothing is verified.
 * @singleton
 */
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

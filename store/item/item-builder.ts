/**
 * An item that is about to be stored. A command fills it in, and write/item-writer.ts stores it. layout.ts has the
 * bytes.
 */

import { Slice } from "../../base/bytes.js";
import { highWord, lowWord, type Uint64 } from "../../base/decimal.js";
import { type Length, NULL, type Offset, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Medium } from "../../pmem/medium.js";
import { trailerBytes, writeTrailer } from "./box-trailer.js";
import { type Item, type ItemSummary, NEVER, NO_CAS_ID, State } from "./item.js";
import { Bits, Field, SERIAL_LOW_LIMIT, sealOf } from "./layout.js";
import type { ReservedBlock } from "./reserved-block.js";

const NOTHING: Slice = new Slice();

/** The size of an item that has no box. */
export function itemBytes(keyLength: Length, valueLength: Length, clientFlags: number, chosenCasId: Uint64): Length {
  const optional = (clientFlags !== 0 ? 4 : 0) + (chosenCasId !== NO_CAS_ID ? 8 : 0);
  return Field.key + keyLength + (valueLength >= Bits.longLength ? 4 : 0) + optional + valueLength;
}

export class ItemBuilder implements ItemSummary {
  clientFlags: number = 0;
  expiry: Seconds = NEVER;
  chosenCasId: Uint64 = NO_CAS_ID;
  state: State = State.fresh;
  box: Box | undefined = undefined;
  /** A copy keeps the serial of its original. Any other item is given one as it is stored. */
  isCopy: boolean = false;
  serial: number = 0;
  /** Set when clients see it as the old item with a change, as after `incr`, and not as a new item. */
  keepsFetchedMark: boolean = false;
  /** The value is `head` and then `tail`. */
  head: Slice = NOTHING;
  tail: Slice = NOTHING;
  /** The item under the same key whose value is part of this one's. It must not be evicted to make room. */
  source: Item | undefined = undefined;
  /** The block in which its value lies already, if any. */
  reserved: ReservedBlock | undefined = undefined;
  /** Its block, once it is written. */
  ref: Ref = NULL;
  private readonly whole: Slice = new Slice();

  get casId(): Uint64 {
    return this.chosenCasId === NO_CAS_ID ? this.serial : this.chosenCasId;
  }

  get valueLength(): Length {
    return this.head.length + this.tail.length;
  }

  /** Starts an item with no value and no box. */
  begin(clientFlags: number, expiry: Seconds, chosenCasId: Uint64, state: State): this {
    this.clientFlags = clientFlags;
    this.expiry = expiry;
    this.chosenCasId = chosenCasId;
    this.state = state;
    this.box = undefined;
    this.isCopy = false;
    this.keepsFetchedMark = false;
    this.head = NOTHING;
    this.tail = NOTHING;
    this.source = undefined;
    this.reserved = undefined;
    return this;
  }

  /** Like `begin`, with the fields and the CAS id of `original`. */
  beginCopyOf({ clientFlags, expiry, chosenCasId, state, serial }: Item): this {
    this.begin(clientFlags, expiry, chosenCasId, state);
    this.isCopy = true;
    this.serial = serial;
    return this;
  }

  /** If the value has come into a `reserved` block, that must have been reserved for these fields. */
  withValue(value: Slice, reserved?: ReservedBlock): this {
    this.head = value;
    this.reserved = reserved;
    return this;
  }

  /** The value is that of `source`, with `more` after or before it. */
  withValueOf(source: Item, more: Slice = NOTHING, isAfter: boolean = true): this {
    this.source = source;
    this.head = isAfter ? source.value : more;
    this.tail = isAfter ? more : source.value;
    return this;
  }

  /** The pool must accept the box, which must stay as it is until the item is stored. */
  withBox(box: Box | undefined): this {
    this.box = box;
    return this;
  }

  keepingFetchedMark(): this {
    this.keepsFetchedMark = true;
    return this;
  }

  bytesWith(keyLength: Length): Length {
    return itemBytes(keyLength, this.valueLength, this.clientFlags, this.chosenCasId) + trailerBytes(this.box);
  }

  /** Writes and flushes the item, and returns its size. */
  writeTo(medium: Medium, block: Ref, key: Slice): Length {
    const { head, tail, valueLength, reserved, box } = this;
    const valueAt = this.writeKeyAndFields(medium, block, key, valueLength);
    if (reserved === undefined) medium.storeBytes(block, valueAt, head.bytes, head.start, head.length);
    if (tail.length > 0) medium.storeBytes(block, valueAt + head.length, tail.bytes, tail.start, tail.length);
    if (box !== undefined) writeTrailer(medium, block, valueAt + valueLength, box);
    const bytes = valueAt + valueLength + trailerBytes(box);
    const shape = this.shapeWith(key.length);
    const whole = medium.borrow(block, 0, bytes, this.whole);
    medium.store32(block, Field.expiry, this.expiry | 0);
    medium.store32(block, Field.serialLow, this.serial | 0);
    medium.store32(block, Field.shape, shape);
    medium.store32(block, Field.seal, sealOf(whole, shape, this.serial, valueLength, reserved?.checksum));
    medium.flush(block, 0, bytes);
    this.ref = block;
    return bytes;
  }

  /** Writes what lies between the header and the value, and returns where the value starts. */
  writeKeyAndFields(medium: Medium, block: Ref, key: Slice, valueLength: Length): Offset {
    let at = Field.key + key.length;
    medium.storeBytes(block, Field.key, key.bytes, key.start, key.length);
    if (valueLength >= Bits.longLength) {
      medium.store32(block, at, valueLength);
      at += 4;
    }
    if (this.clientFlags !== 0) {
      medium.store32(block, at, this.clientFlags | 0);
      at += 4;
    }
    if (this.chosenCasId !== NO_CAS_ID) {
      medium.store32(block, at, lowWord(this.chosenCasId));
      medium.store32(block, at + 4, highWord(this.chosenCasId));
      at += 8;
    }
    return at;
  }

  private shapeWith(keyLength: Length): number {
    let shape = keyLength | this.state | ((this.serial / SERIAL_LOW_LIMIT) << Bits.serialHighShift);
    if (this.clientFlags !== 0) shape |= Bits.hasClientFlags;
    if (this.chosenCasId !== NO_CAS_ID) shape |= Bits.hasChosenCasId;
    return this.box === undefined ? shape : shape | Bits.hasBox;
  }
}

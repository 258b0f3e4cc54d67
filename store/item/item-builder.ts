/**
 * An item that is about to be stored. A command fills it in, and write/item-writer.ts stores it. layout.ts has the
 * bytes.
 */
import { Slice } from "../../base/bytes.js";
import { highWord, lowWord, type Uint64 } from "../../base/decimal.js";
import { type Length, NULL, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Medium } from "../../pmem/medium.js";
import { trailerBytes, writeTrailer } from "./box-trailer.js";
import { type Item, type ItemSummary, NEVER, NO_CAS_ID, State } from "./item.js";
import { Bits, Field, SERIAL_LOW_LIMIT, sealOf } from "./layout.js";

const NOTHING: Slice = new Slice();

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
    return this;
  }

  /** Like `begin`, with the fields and the CAS id of `original`. */
  beginCopyOf({ clientFlags, expiry, chosenCasId, state, serial }: Item): this {
    this.begin(clientFlags, expiry, chosenCasId, state);
    this.isCopy = true;
    this.serial = serial;
    return this;
  }

  withValue(value: Slice): this {
    this.head = value;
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

  /** The item's size, if its key and value have these lengths. */
  bytesWith(keyLength: Length, valueLength: Length): Length {
    const optional = (this.clientFlags !== 0 ? 4 : 0) + (this.chosenCasId !== NO_CAS_ID ? 8 : 0);
    return (
      Field.key + keyLength + (valueLength >= Bits.longLength ? 4 : 0) + optional + valueLength + trailerBytes(this.box)
    );
  }

  /** Writes and flushes the item, and returns its size. */
  writeTo(medium: Medium, block: Ref, key: Slice): Length {
    const { head, tail, valueLength } = this;
    let shape = key.length | this.state | ((this.serial / SERIAL_LOW_LIMIT) << Bits.serialHighShift);
    let at = Field.key + key.length;
    medium.storeBytes(block, Field.key, key.bytes, key.start, key.length);
    if (valueLength >= Bits.longLength) {
      medium.store32(block, at, valueLength);
      at += 4;
    }
    if (this.clientFlags !== 0) {
      shape |= Bits.hasClientFlags;
      medium.store32(block, at, this.clientFlags | 0);
      at += 4;
    }
    if (this.chosenCasId !== NO_CAS_ID) {
      shape |= Bits.hasChosenCasId;
      medium.store32(block, at, lowWord(this.chosenCasId));
      medium.store32(block, at + 4, highWord(this.chosenCasId));
      at += 8;
    }
    medium.storeBytes(block, at, head.bytes, head.start, head.length);
    if (tail.length > 0) medium.storeBytes(block, at + head.length, tail.bytes, tail.start, tail.length);
    if (this.box !== undefined) {
      shape |= Bits.hasBox;
      writeTrailer(medium, block, at + valueLength, this.box);
    }
    const bytes = at + valueLength + trailerBytes(this.box);
    const whole = medium.borrow(block, 0, bytes, this.whole);
    medium.store32(block, Field.expiry, this.expiry | 0);
    medium.store32(block, Field.serialLow, this.serial | 0);
    medium.store32(block, Field.shape, shape);
    medium.store32(block, Field.seal, sealOf(whole, shape, this.serial, valueLength));
    medium.flush(block, 0, bytes);
    this.ref = block;
    return bytes;
  }
}

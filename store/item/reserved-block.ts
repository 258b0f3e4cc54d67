/**
 * A large item's block, reserved before its value has arrived. The value is received straight into it and checksummed piece by
 * piece, without the write lock. The lock is then needed only to write the item's header and to commit.
 */

import { type Bytes, copyBytes, Slice } from "../../base/bytes.js";
import { LongChecksum } from "../../base/checksum.js";
import { invariant } from "../../base/errors.js";
import type { Length, Offset, Page, Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { Medium } from "../../pmem/medium.js";
import type { ItemBuilder } from "./item-builder.js";
import { Field } from "./layout.js";

export class ReservedBlock {
  /** Where the whole value lies in the pool. */
  readonly value: Slice = new Slice();
  /** How much of it is still to come. */
  bytesDue: Length;
  /** False once the block is an item's, or has been given back. */
  isHeld: boolean = true;
  /** Of the item's bytes after its header, as far as they have come. */
  readonly checksum: LongChecksum = new LongChecksum();

  /** `item` has the fields that the stored item will have. */
  constructor(
    medium: Medium,
    readonly span: Page,
    block: Ref,
    key: Slice,
    item: ItemBuilder,
    valueLength: Length,
  ) {
    const valueAt = item.writeKeyAndFields(medium, block, key, valueLength);
    const { bytes, start, length } = medium.borrow(block, Field.key, valueAt - Field.key, this.value);
    this.checksum.add(bytes, start, length);
    medium.borrow(block, valueAt, valueLength, this.value);
    this.bytesDue = valueLength;
  }

  /** Where in `value.bytes` the next byte goes. */
  get end(): Offset {
    return this.value.start + this.value.length - this.bytesDue;
  }

  /** Makes the block part of the heap's operation. The value must be whole. */
  takeFrom(heap: Heap): Ref {
    invariant(this.isHeld && this.bytesDue === 0, "a reserved block is used twice, or too early");
    this.isHeld = false;
    return heap.takeHeld(this.span);
  }

  /** Takes as much as is due, and returns how much that was. */
  append(from: Bytes, start: Offset, end: Offset): Length {
    const count = Math.min(end - start, this.bytesDue);
    copyBytes(this.value.bytes, this.end, from, start, count);
    this.noteAppended(count);
    return count;
  }

  /** For bytes that the kernel has written at `end`. They are summed now, while the processor's cache has them. */
  noteAppended(count: Length): void {
    if (count === 0) return;
    this.checksum.add(this.value.bytes, this.end, count);
    this.bytesDue -= count;
  }
}

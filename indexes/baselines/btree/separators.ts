/**
 * A *separator* holds a bound that is longer than a head. It is a block of its own and never changes, so the item that
 * the key came from can be freed.
 *
 *   0        4
 *   │ length │ key … │
 */

import type { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import type { Length, Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import { expectNode } from "../../bounds.js";
import { KEY_MAX_BYTES } from "../../index.js";

const enum Separator {
  length = 0,
  key = length + 4,
  lengthMax = 0xff,
}

export const SEPARATOR_SIZES: readonly Length[] = [64, 256];

/** No block lies in the first pages of the pool, so a reference is always greater than any length. */
export function isSeparator(tail: number): tail is Ref {
  return tail > Separator.lengthMax;
}

export function separatorKey(medium: Medium, separator: Ref, slice: Slice): Slice {
  const length = medium.load32(separator, Separator.length) & Separator.lengthMax;
  return medium.borrow(separator, Separator.key, length, slice);
}

export class Separators {
  constructor(
    private readonly heap: Heap,
    readonly classes: readonly SizeClass[],
  ) {}

  request(length: Length): Shortage | undefined {
    return this.heap.request(this.classFor(length), Separator.key + length);
  }

  /** Takes a block for the first `length` bytes of `key`. */
  create(key: Slice, length: Length): Ref {
    const { medium } = this.heap;
    const separator = this.heap.take(this.classFor(length));
    medium.store32(separator, Separator.length, length);
    medium.storeBytes(separator, Separator.key, key.bytes, key.start, length);
    medium.flush(separator, 0, Separator.key + length);
    return separator;
  }

  free(separator: Ref): void {
    expectNode(this.heap, this.classFor(this.heap.medium.load32(separator, Separator.length)), separator);
    this.heap.free(separator);
  }

  classFor(length: Length): SizeClass {
    expectIntact(length >= 0 && length <= KEY_MAX_BYTES, "a separator has an impossible length");
    return this.classes[Separator.key + length <= SEPARATOR_SIZES[0] ? 0 : 1];
  }
}

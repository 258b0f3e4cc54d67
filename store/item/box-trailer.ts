/**
 * An item's box is stored at the item's end, so that whatever copies an item copies its box: the log, a resize, a
 * salvage.
 *
 *   │ dimensions: 8 │ coordinates: 64 each │ leaf hint: 32 │
 *
 * The hint names the leaf that last held the item's entry. The tree may change it at any time, so the item's checksum
 * leaves it out.
 */

import { expectIntact } from "../../base/errors.js";
import { type Length, NULL, type Offset, type Ref } from "../../base/units.js";
import { type Box, DIMENSIONS_MAX, dimensionsOf, newBox } from "../../indexes/fbr/box.js";
import type { Medium } from "../../pmem/medium.js";

const enum Field {
  dimensions = 0,
  coordinates = dimensions + 1,
  dimensionsMask = 0xff,
}

export const HINT_BYTES: Length = 4;

export function trailerBytes(box: Box | undefined): Length {
  return box === undefined ? 0 : Field.coordinates + 8 * box.length + HINT_BYTES;
}

export class Trailers {
  /** One reusable box for each number of dimensions. */
  private readonly boxes: (Box | undefined)[] = Array.from({ length: DIMENSIONS_MAX + 1 });

  constructor(private readonly medium: Medium) {}

  /** The box is valid until the next call. */
  read(item: Ref, at: Offset): Box {
    const dimensions = this.medium.load32(item, at + Field.dimensions) & Field.dimensionsMask;
    expectIntact(dimensions >= 1 && dimensions <= DIMENSIONS_MAX, "a box has impossible dimensions");
    const box = this.boxes[dimensions] ?? newBox(dimensions);
    this.boxes[dimensions] = box;
    for (let nth = 0; nth < box.length; nth++)
      box[nth] = this.medium.loadDouble(item, at + Field.coordinates + 8 * nth);
    return box;
  }
}

export function writeTrailer(medium: Medium, item: Ref, at: Offset, box: Box): void {
  medium.store32(item, at + Field.dimensions, dimensionsOf(box));
  for (let nth = 0; nth < box.length; nth++) medium.storeDouble(item, at + Field.coordinates + 8 * nth, box[nth]);
  medium.store32(item, at + Field.coordinates + 8 * box.length, NULL);
}

/** Verifies that the entries of a B-tree node are in key order, before a writer relies on that. */
import { expectIntact } from "../../../base/errors.js";
import type { Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import { blocksMax } from "../../bounds.js";
import type { Format } from "./formats.js";
import type { Listing } from "./listing.js";

/**
 * In a node that is out of order, a binary search misses some keys. After a later change it could find their old items
 * again. Damage is assumed to come from before the start, so a thread verifies each node once.
 */
export class OrderCheck {
  /** A bit for each place that a node can have. */
  private readonly verified: Uint8Array;
  private readonly unitsPerNode: number;

  constructor(
    heap: Heap,
    private readonly format: Format,
    private readonly listing: Listing,
  ) {
    this.verified = new Uint8Array(Math.ceil(blocksMax(heap, format.sizeClass) / 8));
    this.unitsPerNode = format.sizeClass.blockBytes >> heap.geometry.unitShift;
  }

  verify(node: Ref): void {
    const { listing, verified } = this;
    const place = (node / this.unitsPerNode) | 0;
    if ((verified[place >> 3] & (1 << (place & 7))) !== 0) return;
    this.format.list(node, listing);
    const { entries, count, searchKey } = listing;
    for (let rank = 1; rank < count; rank++)
      expectIntact(
        searchKey.setToEntry(node, entries[rank]).compare(node, entries[rank - 1]) > 0,
        "a node has its keys out of order",
      );
    verified[place >> 3] |= 1 << (place & 7);
  }
}

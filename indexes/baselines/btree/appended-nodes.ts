/**
 * A leaf node of the NVTree, which keeps its entries in the order of their insertion.
 *
 *   0        20      24  32
 *   │ header │ count │ … │ entries …
 *
 * An entry is written after the last one, and the count commits it. A removal commits by clearing the entry's
 * reference. The paper appends a tombstone instead, but a full node in a full pool has no room for one. A copy of the
 * node omits the cleared entries.
 */
import { expectIntact } from "../../../base/errors.js";
import { keepOrder } from "../../../base/ordering.js";
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Counted, copyEntry, countedBytes, Entry, Max, nthEntry, refIn, stage32 } from "./node.js";
import type { SearchKey } from "./search-key.js";

export class AppendedNodes implements LeafFormat {
  private readonly medium: Medium;

  constructor(
    private readonly heap: Heap,
    readonly sizeClass: SizeClass,
    readonly capacity: number,
  ) {
    this.medium = heap.medium;
  }

  /** Searches from the newest entry back, as in the paper. */
  search(node: Ref, searchKey: SearchKey): Offset {
    const { medium } = this;
    const { low } = searchKey;
    const end = this.endOf(node);
    keepOrder();
    for (let entry = end - Entry.bytes; entry >= Counted.entries; entry -= Entry.bytes) {
      if (medium.load32(node, entry + Entry.low) !== low) continue;
      if (this.isLive(node, entry) && searchKey.matches(node, entry)) return entry;
    }
    return Entry.none;
  }

  size(node: Ref): number {
    let size = 0;
    for (let entry: Offset = Counted.entries, end = this.endOf(node); entry < end; entry += Entry.bytes)
      if (this.isLive(node, entry)) size++;
    return size;
  }

  room(node: Ref): number {
    return this.capacity - this.countOf(node);
  }

  gather(node: Ref, listing: Listing): void {
    listing.begin(node);
    for (let entry: Offset = Counted.entries, end = this.endOf(node); entry < end; entry += Entry.bytes)
      if (this.isLive(node, entry)) listing.push(entry);
  }

  list(node: Ref, listing: Listing): void {
    this.gather(node, listing);
    listing.sort();
  }

  add(node: Ref, searchKey: SearchKey, leaf: Ref): void {
    const count = this.countOf(node);
    searchKey.write(node, nthEntry(count), searchKey.length, leaf);
    this.medium.flush(node, nthEntry(count), Entry.bytes);
    this.heap.commit(node, Counted.count, count + 1);
  }

  /** Removing the only entry resets the count, so that the node has room to merge with its neighbour without a copy. */
  drop(node: Ref, _probe: SearchKey, entry: Offset): void {
    this.heap.commit(node, this.size(node) === 1 ? Counted.count : entry + Entry.ref, 0);
  }

  fill(node: Ref, listing: Listing, start: number, end: number): void {
    const { medium } = this;
    for (let nth = start; nth < end; nth++)
      copyEntry(medium, node, nthEntry(nth - start), listing.node, listing.entries[nth]);
    medium.store32(node, Counted.count, end - start);
    medium.flush(node, 0, countedBytes(end - start));
  }

  absorb(node: Ref, listing: Listing): void {
    const { medium } = this;
    const count = this.countOf(node);
    for (let nth = 0; nth < listing.count; nth++)
      copyEntry(medium, node, nthEntry(count + nth), listing.node, listing.entries[nth]);
    medium.flush(node, nthEntry(count), listing.count * Entry.bytes);
    stage32(this.heap, node, Counted.count, count + listing.count);
  }

  verify({ node }: Listing): void {
    expectIntact(this.countOf(node) >>> 0 <= this.capacity, "a node counts more entries than it has room for");
  }

  private isLive(node: Ref, entry: Offset): boolean {
    return refIn(this.medium, node, entry) !== NULL;
  }

  private countOf(node: Ref): number {
    return this.medium.load32(node, Counted.count);
  }

  /** The count is limited, because a reader may read a freed node, which can hold any number. */
  private endOf(node: Ref): Offset {
    return nthEntry(Math.min(this.countOf(node) & Max.entries, this.capacity));
  }
}

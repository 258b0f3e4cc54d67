/**
 * A leaf node of the NVTree: entries in the order in which they came.
 *
 *   0        20      24  32
 *   │ header │ count │ … │ entries …
 *
 * An entry is written after the last, and commits with the count. A removal commits by clearing the entry's reference,
 * where the paper appends a tombstone, for which a full node in a full pool has no room. A copy of the node leaves
 * the cleared entries behind.
 */
import { expect } from "../../../pmem/errors.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import { keepOrder } from "../../../pmem/ordering.js";
import { NULL, type Offset, type Ref } from "../../../pmem/units.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Counted, copyEntry, countedBytes, Entry, follow32, Most, nthEntry, refIn } from "./node.js";
import type { Probe } from "./probe.js";

export class AppendedNodes implements LeafFormat {
  private readonly medium: Medium;

  constructor(
    private readonly heap: Heap,
    readonly sizeClass: SizeClass,
    readonly capacity: number,
  ) {
    this.medium = heap.medium;
  }

  /** From the newest entry back, as in the paper. */
  search(node: Ref, probe: Probe): Offset {
    const { medium } = this;
    const { low } = probe;
    const end = this.endOf(node);
    keepOrder();
    for (let entry = end - Entry.bytes; entry >= Counted.entries; entry -= Entry.bytes) {
      if (medium.load32(node, entry + Entry.low) !== low) continue;
      if (this.isLive(node, entry) && probe.matches(node, entry)) return entry;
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

  add(node: Ref, probe: Probe, leaf: Ref): void {
    const count = this.countOf(node);
    probe.write(node, nthEntry(count), probe.length, leaf);
    this.medium.flush(node, nthEntry(count), Entry.bytes);
    this.heap.commit(node, Counted.count, count + 1);
  }

  /** A node that is left empty starts afresh, so that it can take in its neighbour without being copied. */
  drop(node: Ref, _probe: Probe, entry: Offset): void {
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
    follow32(this.heap, node, Counted.count, count + listing.count);
  }

  verify({ node }: Listing): void {
    expect(this.countOf(node) >>> 0 <= this.capacity, "a node counts more entries than it has room for");
  }

  private isLive(node: Ref, entry: Offset): boolean {
    return refIn(this.medium, node, entry) !== NULL;
  }

  private countOf(node: Ref): number {
    return this.medium.load32(node, Counted.count);
  }

  /** Freed memory can hold any count. */
  private endOf(node: Ref): Offset {
    return nthEntry(Math.min(this.countOf(node) & Most.entries, this.capacity));
  }
}

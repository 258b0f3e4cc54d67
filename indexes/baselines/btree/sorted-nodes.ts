/**
 * An inner node of the NVTree or the FPTree: a sorted array. It is *volatile*: it lies in the pool so that all threads
 * and clients share it, but is never flushed, and every start writes it anew.
 *
 *   0        20      24        28  32
 *   │ header │ count │ version │ … │ entries in key order …
 *
 * The version is odd while entries shift. A reader cannot wait for the writer, which may have died. So after a few
 * tries it takes the first child, which never shifts, and then moves forward along the list of leaf nodes to reach its
 * key.
 */
import { expectIntact } from "../../../base/errors.js";
import { keepOrder } from "../../../base/ordering.js";
import type { Offset, Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import type { InnerFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Counted, copyEntry, copyKey, Max, nthEntry, refIn } from "./node.js";
import { NodeClass } from "./parts.js";
import type { SearchKey } from "./search-key.js";

/** This many tries take about as long as shifting the entries of a full node. */
const TRIES_MAX = 32;

export class SortedNodes implements InnerFormat {
  readonly sizeClass: SizeClass;
  private readonly medium: Medium;

  constructor(
    heap: Heap,
    readonly capacity: number,
  ) {
    this.sizeClass = heap.classes.nodes[NodeClass.innerNode];
    this.medium = heap.medium;
  }

  childFor(node: Ref, searchKey: SearchKey): Ref {
    const { medium } = this;
    for (let tries = 0; tries < TRIES_MAX; tries++) {
      const version = medium.load32(node, Counted.version);
      keepOrder();
      const child = refIn(medium, node, nthEntry(this.binarySearch(node, searchKey)));
      keepOrder();
      if (medium.load32(node, Counted.version) === (version & ~1)) return child;
    }
    return refIn(medium, node, nthEntry(0));
  }

  entryAt(_node: Ref, rank: number): Offset {
    return nthEntry(rank);
  }

  /** The mask limits the length of a search, even if a reader reads a freed node. */
  size(node: Ref): number {
    return this.medium.load32(node, Counted.count) & Max.entries;
  }

  room(node: Ref): number {
    return this.capacity - this.size(node);
  }

  gather(node: Ref, listing: Listing): void {
    this.list(node, listing);
  }

  list(node: Ref, listing: Listing): void {
    listing.begin(node);
    for (let rank = 0, size = this.size(node); rank < size; rank++) listing.push(nthEntry(rank));
  }

  clear(node: Ref): void {
    this.medium.store32(node, Counted.count, 0);
    this.medium.store32(node, Counted.version, 0);
  }

  /** Adds a last entry to a node that no reader can reach yet. */
  append(node: Ref, from: Ref, fromEntry: Offset, child: Ref): void {
    const size = this.size(node);
    copyKey(this.medium, node, nthEntry(size), from, fromEntry, child);
    this.medium.store32(node, Counted.count, size + 1);
  }

  fill(node: Ref, listing: Listing, start: number, end: number): void {
    this.clear(node);
    this.extend(node, listing, start, end);
  }

  absorb(node: Ref, listing: Listing): void {
    this.extend(node, listing, 0, listing.count);
  }

  trim({ node }: Listing, start: number): void {
    this.medium.commit32(node, Counted.count, start);
  }

  insert(node: Ref, rank: number, from: Ref, fromEntry: Offset, child: Ref): void {
    const { medium } = this;
    const size = this.size(node);
    this.incrementVersion(node);
    for (let nth = size; nth > rank; nth--) copyEntry(medium, node, nthEntry(nth), node, nthEntry(nth - 1));
    copyKey(medium, node, nthEntry(rank), from, fromEntry, child);
    medium.commit32(node, Counted.count, size + 1);
    this.incrementVersion(node);
  }

  delete(node: Ref, rank: number): void {
    const { medium } = this;
    const size = this.size(node) - 1;
    this.incrementVersion(node);
    for (let nth = rank; nth < size; nth++) copyEntry(medium, node, nthEntry(nth), node, nthEntry(nth + 1));
    medium.commit32(node, Counted.count, size);
    this.incrementVersion(node);
  }

  link(block: Ref, at: Offset, ref: Ref): void {
    this.medium.commit32(block, at, ref);
  }

  afterCommit(): void {}

  verify({ node, count }: Listing): void {
    const isWhole = count <= this.capacity && (this.medium.load32(node, Counted.version) & 1) === 0;
    expectIntact(isWhole, "an inner node is in the middle of a change");
  }

  /** An entry may be torn by a shift, but each tail that this reads is still a length or a live separator. */
  private binarySearch(node: Ref, searchKey: SearchKey): number {
    let rank = 0;
    for (let end = this.size(node); rank + 1 < end; ) {
      const middle = (rank + end) >> 1;
      if (searchKey.compare(node, nthEntry(middle)) < 0) end = middle;
      else rank = middle;
    }
    searchKey.rank = rank;
    return rank;
  }

  private extend(node: Ref, listing: Listing, start: number, end: number): void {
    let size = this.size(node);
    for (let nth = start; nth < end; nth++)
      copyEntry(this.medium, node, nthEntry(size++), listing.node, listing.entries[nth]);
    this.medium.commit32(node, Counted.count, size);
  }

  private incrementVersion(node: Ref): void {
    this.medium.commit32(node, Counted.version, (this.medium.load32(node, Counted.version) + 1) | 0);
  }
}

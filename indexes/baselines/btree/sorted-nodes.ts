/**
 * An inner node of the NVTree or the FPTree: a sorted array. It is *volatile*: it lies in the pool so that all threads
 * and clients share it, but is never flushed, and every start writes it anew.
 *
 *   0        20      24        28  32
 *   │ header │ count │ version │ … │ entries in key order …
 *
 * The version is odd while entries shift. A reader cannot wait for a writer, who may have died. So after a few tries
 * it takes the first child, which never shifts, and makes up for that along the list of leaf nodes.
 */
import { expect } from "../../../pmem/errors.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import { keepOrder } from "../../../pmem/ordering.js";
import type { Offset, Ref } from "../../../pmem/units.js";
import type { InnerFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Counted, copyEntry, copyKey, Most, nthEntry, refIn } from "./node.js";
import { NodeClass } from "./parts.js";
import type { Probe } from "./probe.js";

/** About as long as a shift of a full node takes. */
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

  childFor(node: Ref, probe: Probe): Ref {
    const { medium } = this;
    for (let tries = 0; tries < TRIES_MAX; tries++) {
      const version = medium.load32(node, Counted.version);
      keepOrder();
      const child = refIn(medium, node, nthEntry(this.bisect(node, probe)));
      keepOrder();
      if (medium.load32(node, Counted.version) === (version & ~1)) return child;
    }
    return refIn(medium, node, nthEntry(0));
  }

  entryAt(_node: Ref, rank: number): Offset {
    return nthEntry(rank);
  }

  /** The mask bounds a search of freed memory. */
  size(node: Ref): number {
    return this.medium.load32(node, Counted.count) & Most.entries;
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

  /** Adds a last entry to a node that no reader has yet. */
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
    this.turnVersion(node);
    for (let nth = size; nth > rank; nth--) copyEntry(medium, node, nthEntry(nth), node, nthEntry(nth - 1));
    copyKey(medium, node, nthEntry(rank), from, fromEntry, child);
    medium.commit32(node, Counted.count, size + 1);
    this.turnVersion(node);
  }

  delete(node: Ref, rank: number): void {
    const { medium } = this;
    const size = this.size(node) - 1;
    this.turnVersion(node);
    for (let nth = rank; nth < size; nth++) copyEntry(medium, node, nthEntry(nth), node, nthEntry(nth + 1));
    medium.commit32(node, Counted.count, size);
    this.turnVersion(node);
  }

  link(block: Ref, at: Offset, ref: Ref): void {
    this.medium.commit32(block, at, ref);
  }

  settle(): void {}

  verify({ node, count }: Listing): void {
    const isWhole = count <= this.capacity && (this.medium.load32(node, Counted.version) & 1) === 0;
    expect(isWhole, "an inner node is in the middle of a change");
  }

  /** Whatever is torn, each tail that this reads is a length or a live separator. */
  private bisect(node: Ref, probe: Probe): number {
    let rank = 0;
    for (let end = this.size(node); rank + 1 < end; ) {
      const middle = (rank + end) >> 1;
      if (probe.compare(node, nthEntry(middle)) < 0) end = middle;
      else rank = middle;
    }
    probe.rank = rank;
    return rank;
  }

  private extend(node: Ref, listing: Listing, start: number, end: number): void {
    let size = this.size(node);
    for (let nth = start; nth < end; nth++)
      copyEntry(this.medium, node, nthEntry(size++), listing.node, listing.entries[nth]);
    this.medium.commit32(node, Counted.count, size);
  }

  private turnVersion(node: Ref): void {
    this.medium.commit32(node, Counted.version, (this.medium.load32(node, Counted.version) + 1) | 0);
  }
}

/**
 * CCEH's directory, which maps the top bits of a hash to a segment. It is one block with the global depth inside, so
 * that one store replaces both.
 *
 *   root        │ directory │ is changing │ hash │ depth │ first segment │ second segment │
 *   directory   │ global depth │ unused │ entry │ entry │ …          entry: │ segment │ local depth │
 *
 * A split, a merge or a move rewrites many entries. So it first commits a *change* record in the root, which readers
 * use in place of those entries. The record covers the hashes whose top `depth` bits equal those of `hash`. They go to
 * the first segment or, if there is a second segment, to one of the two by their next bit. Then the entries are
 * rewritten, and the record is cleared. After a crash, the next writer that reshapes the index finishes that work.
 */

import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import { BASE, type Length, NULL, type Offset, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { expectNode, largeNodeBytes } from "../bounds.js";
import { firstHash, topBits } from "./hash.js";
import { Home } from "./segments.js";

const enum Root {
  directory = Region.indexRoot,
  isChanging = directory + 4,
  hash = isChanging + 4,
  depth = hash + 4,
  first = depth + 4,
  second = first + 4,
}

const enum Field {
  globalDepth = 0,
  entries = 8,
}

export const enum Entry {
  segment = 0,
  depth = segment + 4,
  bytes = depth + 4,
}

/** The low eight bits of a hash pick the bucket. This allows 16 million segments, twice what the largest pool holds. */
export const DEPTH_MAX = 24;

export function directoryBytes(globalDepth: number): Length {
  return Field.entries + Entry.bytes * 2 ** globalDepth;
}

export function entryAt(index: number): Offset {
  return Field.entries + index * Entry.bytes;
}

export class Directory {
  protected readonly medium: Medium;
  private readonly scratch: Home = new Home();

  constructor(protected readonly heap: Heap) {
    this.medium = heap.medium;
  }

  /** NULL while the index is empty. */
  get block(): Ref {
    return this.medium.loadFixed(Root.directory) as Ref;
  }

  /** It needs the write lock. */
  get globalDepth(): number {
    const { block } = this;
    const blockBytes = largeNodeBytes(this.heap, block);
    const depth = this.medium.load32(block, Field.globalDepth);
    expectIntact(
      depth >>> 0 <= DEPTH_MAX && directoryBytes(depth) <= blockBytes,
      "the directory has an impossible depth",
    );
    return depth;
  }

  /** Fills in `home`, whose segment is NULL if the index is empty. */
  lookUp(hash: number, home: Home): Home {
    const { medium, block } = this;
    if (block === NULL) return home.set(NULL, 0, hash);
    const isChanging = medium.loadFixed(Root.isChanging) !== 0;
    // A writer stores the change record before it sets this word, and the entries before it clears it.
    keepOrder();
    if (isChanging) {
      const depth = medium.loadFixed(Root.depth);
      const second = medium.loadFixed(Root.second) as Ref;
      if (topBits(hash ^ medium.loadFixed(Root.hash), depth) === 0) {
        const segment = second !== NULL && hash << depth < 0 ? second : (medium.loadFixed(Root.first) as Ref);
        return home.set(segment, second === NULL ? depth : depth + 1, hash);
      }
    }
    const entry = entryAt(this.indexOf(hash, medium.load32(block, Field.globalDepth)));
    return home.set(
      medium.load32(block, entry + Entry.segment) as Ref,
      medium.load32(block, entry + Entry.depth),
      hash,
    );
  }

  /** Visits each segment from that of `from` on, in the order of their hashes, for as long as `visit` returns true. */
  eachHome(from: number, visit: (home: Home) => boolean): void {
    if (this.block === NULL) return;
    const { globalDepth } = this;
    const home = new Home();
    for (let hash = from >>> 0; hash < 2 ** 32; ) {
      this.lookUp(hash | 0, home);
      expectIntact(home.depth >= 0 && home.depth <= globalDepth, "a segment is deeper than its directory");
      if (!visit(home)) return;
      hash = (topBits(hash, home.depth) + 1) * 2 ** (32 - home.depth);
    }
  }

  /**
   * Checks a segment before it is split, merged or moved. The first and last entries of its range must lead to it, and
   * its buddy's must not.
   */
  verify({ segment, depth, hash }: Home): void {
    expectNode(this.heap, this.heap.classes.nodes[0], segment);
    expectIntact(depth >= 0 && depth <= this.globalDepth, "a segment is deeper than its directory");
    const rest = -1 >>> depth;
    const hasBothEnds = this.leadsTo(hash & ~rest, segment) && this.leadsTo(hash | rest, segment);
    const hasBuddy = depth > 0 && this.leadsTo(hash ^ (1 << (32 - depth)), segment);
    expectIntact(hasBothEnds && !hasBuddy, "the entries of a segment disagree");
  }

  /** Commits a change record, with the blocks that the caller has taken and freed, and then rewrites the entries. */
  change(hash: number, depth: number, first: Ref, second: Ref): void {
    const { medium } = this;
    // These share a line with the commit word, and so are durable no later than it.
    medium.storeFixed(Root.hash, hash);
    medium.storeFixed(Root.depth, depth);
    medium.storeFixed(Root.first, first);
    medium.storeFixed(Root.second, second);
    this.heap.freePartOfNode();
    this.heap.commit(BASE, Root.isChanging, 1);
    this.settle();
  }

  /**
   * If there is a change record, rewrites its entries and clears it. It must run before any other reshaping takes a
   * block.
   */
  settle(): void {
    const { medium, block } = this;
    if (medium.loadFixed(Root.isChanging) === 0) return;
    const globalDepth = this.globalDepth;
    const depth = medium.loadFixed(Root.depth);
    expectIntact(depth >= 0 && depth <= globalDepth, "a change is deeper than its directory");
    const first = topBits(medium.loadFixed(Root.hash), depth) << (globalDepth - depth);
    const count = 1 << (globalDepth - depth);
    for (let index = first; index < first + count; index++) this.copyEntry(block, index, globalDepth);
    medium.flush(block, entryAt(first), count * Entry.bytes);
    this.heap.freePartOfNode();
    this.heap.commit(BASE, Root.isChanging, 0);
  }

  request(globalDepth: number): Shortage | undefined {
    return this.heap.request(this.heap.classes.largeNode, directoryBytes(globalDepth));
  }

  /** Makes the first directory, for its one segment. */
  create(segment: Ref): void {
    const block = this.heap.take(this.heap.classes.largeNode);
    this.medium.store32(block, entryAt(0) + Entry.segment, segment);
    this.medium.store32(block, entryAt(0) + Entry.depth, 0);
    this.publish(block, 0);
  }

  /** Doubles, halves or moves the directory, into a block that was requested. There must be no change record. */
  rebuild(globalDepth: number): void {
    const { medium, block: old, globalDepth: oldDepth } = this;
    const block = this.heap.take(this.heap.classes.largeNode);
    for (let index = 0; index < 1 << globalDepth; index++) {
      const from = entryAt(this.indexOf(this.firstHashAt(index, globalDepth), oldDepth));
      medium.store32(block, entryAt(index) + Entry.segment, medium.load32(old, from + Entry.segment));
      medium.store32(block, entryAt(index) + Entry.depth, medium.load32(old, from + Entry.depth));
    }
    this.heap.free(old);
    this.publish(block, globalDepth);
  }

  destroy(): void {
    this.heap.free(this.block);
    this.heap.commit(BASE, Root.directory, NULL);
  }

  protected indexOf(hash: number, globalDepth: number): number {
    return topBits(hash, globalDepth);
  }

  protected firstHashAt(index: number, globalDepth: number): number {
    return firstHash(index, globalDepth);
  }

  private leadsTo(hash: number, segment: Ref): boolean {
    return this.lookUp(hash, this.scratch).segment === segment;
  }

  private publish(block: Ref, globalDepth: number): void {
    this.medium.store32(block, Field.globalDepth, globalDepth);
    this.medium.flush(block, 0, directoryBytes(globalDepth));
    this.heap.commit(BASE, Root.directory, block);
  }

  private copyEntry(block: Ref, index: number, globalDepth: number): void {
    const { segment, depth } = this.lookUp(this.firstHashAt(index, globalDepth), this.scratch);
    this.medium.store32(block, entryAt(index) + Entry.segment, segment);
    this.medium.store32(block, entryAt(index) + Entry.depth, depth);
  }
}

/**
 * The hash table of "Write-Optimized Dynamic Hashing for Persistent Memory": a directory, segments, and buckets of one
 * cache line. directory.ts and segments.ts have the bytes and the commit words.
 *
 * Splitting, doubling, merging and halving are operations of their own, before an insertion or after a removal. None of
 * them changes which keys there are.
 */

import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import { NULL, type Offset, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Size } from "../../pmem/layout.js";
import { expectAdvanced, expectFewReshapes, expectNode } from "../bounds.js";
import {
  type Auditor,
  BATCH_MAX_KEYS,
  type Index,
  type IndexKind,
  type Leaves,
  type Place,
  type Shape,
} from "../index.js";
import { DEPTH_MAX, Directory } from "./directory.js";
import { firstHash, Hasher, topBits } from "./hash.js";
import { type Dimensions, Home, NO_SLOT, Segments, Slot } from "./segments.js";

/** A lazy split leaves old copies of the moved slots in the old segment. A copying split builds two new segments. */
export type Splitting = "lazy" | "copy";

/** Makes the directory and the segments. The experiments pass their own variants. */
export interface Parts {
  directory(heap: Heap): Directory;
  segments(heap: Heap, dimensions: Dimensions): Segments;
}

export const USUAL_PARTS: Parts = {
  directory: (heap) => new Directory(heap),
  segments: (heap, dimensions) => new Segments(heap, dimensions),
};
export const PAPER_DIMENSIONS: Dimensions = { segmentBytes: 16 * 1024, probeLines: 4 };
const MINIATURE_DIMENSIONS: Dimensions = { segmentBytes: 2 * Size.line, probeLines: 1 };
/** Two segments merge when their keys would fill at most this share of one, so that it does not soon split again. */
const MERGE_LOAD_MAX = 1 / 4;
/** One hash in 16 has none of these bits set. */
const SAMPLING_MASK = 0xf00;
/**
 * A removal rewrites at most 2^SHRINK_BITS_MAX of the directory's entries at a time. So a larger directory never
 * halves, and keeps at least one segment for each run of that many entries.
 */
const SHRINK_BITS_MAX = 14;
/** A step of a scan ends after this many segments, however few keys they had. */
const SEGMENTS_PER_STEP_MAX = 16;

export function ccehKind(
  splitting: Splitting,
  dimensions: Dimensions = PAPER_DIMENSIONS,
  parts: Parts = USUAL_PARTS,
): IndexKind {
  return {
    isOrdered: false,
    nodeSizes: [dimensions.segmentBytes],
    miniature: dimensions === PAPER_DIMENSIONS ? ccehKind(splitting, MINIATURE_DIMENSIONS, parts) : undefined,
    open: (heap: Heap, leaves: Leaves): Index => new Cceh(heap, leaves, splitting, dimensions, parts),
  };
}

function cursorAt(hash: number): Buffer {
  const cursor = Buffer.alloc(4);
  cursor.writeUInt32BE(hash >>> 0);
  return cursor;
}

class CcehPlace implements Place {
  leaf: Ref = NULL;
  /** Where the key belongs, and its slot if it is there. */
  readonly home: Home = new Home();
  slot: Offset = NO_SLOT;
}

class Cceh implements Index<CcehPlace> {
  private readonly directory: Directory;
  private readonly segments: Segments;
  private readonly segmentClass: SizeClass;
  private readonly hasher: Hasher;
  private readonly hashes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly lookup: CcehPlace = new CcehPlace();
  private readonly other: Home = new Home();

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly splitting: Splitting,
    dimensions: Dimensions,
    parts: Parts,
  ) {
    this.directory = parts.directory(heap);
    this.segments = parts.segments(heap, dimensions);
    this.segmentClass = heap.classes.nodes[0];
    this.hasher = new Hasher(heap.medium);
  }

  find(key: Slice): Ref {
    return this.locate(key, this.lookup);
  }

  newPlace(): CcehPlace {
    return new CcehPlace();
  }

  /** The whole probe window is searched, because a removal leaves a gap. */
  locate(key: Slice, place: CcehPlace): Ref {
    const { segments } = this;
    const hash = this.hasher.hashOf(key);
    const { segment } = this.directory.lookUp(hash, place.home);
    for (let nth = 0; segment !== NULL && nth < segments.windowSlots; nth++) {
      const slot = segments.probe(hash, nth);
      if (segments.hashAt(segment, slot) !== hash) continue;
      // The leaf must be loaded after the hash. An older value may be a leaf that a split left behind, and that was
      // freed since.
      keepOrder();
      const leaf = segments.leafAt(segment, slot);
      if (leaf === NULL || !this.leaves.hasKey(leaf, key)) continue;
      place.slot = slot;
      place.leaf = leaf;
      return leaf;
    }
    place.slot = NO_SLOT;
    place.leaf = NULL;
    return NULL;
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { segments, hashes, directory, other } = this;
    for (let nth = 0; nth < count; nth++) hashes[nth] = this.hasher.hashOf(keys[nth]);
    // Only the first buckets are loaded at first, so that all their cache misses overlap.
    for (let nth = 0; nth < count; nth++) {
      leaves[nth] = segments.hashAt(directory.lookUp(hashes[nth], other).segment, segments.probe(hashes[nth], 0));
    }
    for (let nth = 0; nth < count; nth++) {
      const hash = hashes[nth];
      const { segment } = directory.lookUp(hash, other);
      leaves[nth] = NULL;
      for (let probe = 0; segment !== NULL && leaves[nth] === NULL && probe < segments.windowSlots; probe++) {
        const slot = segments.probe(hash, probe);
        if (segments.hashAt(segment, slot) === hash) leaves[nth] = segments.leafAt(segment, slot);
      }
    }
  }

  prepare(key: Slice, place: CcehPlace): Shortage | undefined {
    const { home } = place;
    for (let reshapes = 0; this.locate(key, place) === NULL; reshapes++) {
      if (home.segment !== NULL && this.segments.freeSlot(home, home.hash) !== NO_SLOT) break;
      expectFewReshapes(reshapes);
      const shortage = this.grow(home);
      if (shortage !== undefined) return shortage;
    }
    return undefined;
  }

  put(_key: Slice, { home, slot }: CcehPlace, leaf: Ref): void {
    const { segments } = this;
    expectNode(this.heap, this.segmentClass, home.segment);
    if (slot !== NO_SLOT) this.heap.commit(home.segment, slot + Slot.leaf, leaf);
    else segments.insert(home.segment, segments.freeSlot(home, home.hash), home.hash, leaf);
  }

  remove(_key: Slice, { home, slot }: CcehPlace): void {
    const { segments } = this;
    expectNode(this.heap, this.segmentClass, home.segment);
    this.heap.freePartOfNode();
    this.heap.commit(home.segment, slot + Slot.leaf, NULL);
    if (!this.looksSparse(home)) return;
    this.directory.settle();
    this.directory.verify(home);
    while (home.depth > 0 && this.merge(home)) if (home.depth + 1 === this.directory.globalDepth) this.halve();
    if (home.depth > 0 || segments.liveUpTo(home, 0) > 0) return;
    this.heap.free(home.segment);
    this.directory.destroy();
  }

  relocate(node: Ref, { home }: CcehPlace): void {
    const { directory } = this;
    directory.settle();
    if (node === directory.block) {
      directory.rebuild(directory.globalDepth);
      return;
    }
    this.findHomeOf(node, home);
    directory.verify(home);
    const copy = this.segments.build(home);
    this.heap.free(node);
    directory.change(home.hash, home.depth, copy, NULL);
  }

  /**
   * The cursor is a hash. Keys with the same hash are visited in the same step, which may therefore exceed the limit.
   */
  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    const from = Buffer.concat([cursor], 4).readUInt32BE();
    let room = limit;
    let previous = -1;
    let segmentsLeft = SEGMENTS_PER_STEP_MAX;
    let next: Buffer | undefined;
    this.directory.eachHome(from, (home) => {
      if (segmentsLeft-- === 0) {
        next = cursorAt(home.hash);
        return false;
      }
      for (const [hash, leaf] of this.contentsOf(home).sort(([a], [b]) => a - b)) {
        if (hash < from) continue;
        if (room-- <= 0 && hash !== previous) {
          next = cursorAt(hash);
          return false;
        }
        previous = hash;
        visit(leaf);
      }
      return true;
    });
    return expectAdvanced(cursorAt(from), limit, next);
  }

  check(auditor: Auditor): Shape {
    const { directory } = this;
    const shape = { nodes: 0, leaves: 0, segments: 0, globalDepth: 0 };
    if (directory.block === NULL) return shape;
    auditor.node(directory.block);
    const globalDepth = directory.globalDepth;
    const key = new Slice();
    directory.eachHome(0, (home) => {
      auditor.node(home.segment);
      const first = topBits(home.hash, home.depth) << (globalDepth - home.depth);
      for (let index = first; index < first + (1 << (globalDepth - home.depth)); index++) {
        const { segment, depth } = directory.lookUp(firstHash(index, globalDepth), this.other);
        expectIntact(segment === home.segment && depth === home.depth, "the entries of a segment disagree");
      }
      const contents = this.contentsOf(home);
      for (const [, leaf] of contents) auditor.leaf(leaf);
      for (const [hash, leaf] of contents) {
        const isFound = this.find(this.leaves.keyOf(leaf, key)) === leaf;
        expectIntact(isFound && this.lookup.home.hash >>> 0 === hash, "a key does not lead to its slot");
      }
      shape.segments++;
      shape.leaves += contents.length;
      return true;
    });
    return { ...shape, nodes: shape.segments + 1, globalDepth };
  }

  /**
   * Makes one change towards a free slot in the probe window: it creates the table, doubles the directory, or splits.
   */
  private grow(home: Home): Shortage | undefined {
    const { directory, heap, segmentClass } = this;
    directory.settle();
    if (directory.block === NULL) {
      const shortage = heap.request(segmentClass, segmentClass.blockBytes) ?? directory.request(0);
      if (shortage === undefined) directory.create(this.segments.build(undefined));
      return shortage;
    }
    directory.verify(home);
    if (home.depth === DEPTH_MAX) return { sizeClass: segmentClass, bytes: 0, count: 0 };
    if (home.depth === directory.globalDepth) {
      const shortage = directory.request(home.depth + 1);
      if (shortage === undefined) directory.rebuild(home.depth + 1);
      return shortage;
    }
    const shortage = heap.request(segmentClass, segmentClass.blockBytes, this.splitting === "lazy" ? 1 : 2);
    if (shortage === undefined) this.split(home);
    return shortage;
  }

  private split({ segment, depth, hash }: Home): void {
    const nextBit = 1 << (31 - depth);
    const second = this.segments.build(this.other.set(segment, depth + 1, hash | nextBit));
    let first = segment;
    if (this.splitting === "copy") {
      first = this.segments.build(this.other.set(segment, depth + 1, hash & ~nextBit));
      this.heap.free(segment);
    }
    this.directory.change(hash, depth, first, second);
  }

  /**
   * Whether to try a merge. Counting two segments costs as much as ten removals, so the probe window serves as a
   * sample. If it is empty, a merge is tried. If it is nearly empty, a merge is tried for one hash in 16.
   */
  private looksSparse(home: Home): boolean {
    const { segments } = this;
    const live = segments.liveInWindow(home, home.hash);
    return live === 0 || (live <= (segments.windowSlots * MERGE_LOAD_MAX) / 2 && (home.hash & SAMPLING_MASK) === 0);
  }

  /** Merges the buddy of `home` into it, in place, so that a removal needs no room. */
  private merge(home: Home): boolean {
    const { segments } = this;
    if (this.directory.globalDepth - home.depth >= SHRINK_BITS_MAX) return false;
    const buddy = this.directory.lookUp(home.hash ^ (1 << (32 - home.depth)), this.other);
    const limit = (segments.bytes / Slot.bytes) * MERGE_LOAD_MAX;
    if (buddy.depth !== home.depth || segments.liveUpTo(buddy, limit) + segments.liveUpTo(home, limit) > limit)
      return false;
    this.directory.verify(buddy);
    if (!segments.absorb(home, buddy)) return false;
    this.heap.free(buddy.segment);
    this.directory.change(home.hash, --home.depth, home.segment, NULL);
    return true;
  }

  /** Halves the directory, if no segment needs the full depth and there is room for the smaller copy. */
  private halve(): void {
    const { directory } = this;
    const globalDepth = directory.globalDepth;
    if (globalDepth > SHRINK_BITS_MAX) return;
    let isNeeded = false;
    directory.eachHome(0, ({ depth }) => {
      isNeeded = depth === globalDepth;
      return !isNeeded;
    });
    if (!isNeeded && directory.request(globalDepth - 1) === undefined) directory.rebuild(globalDepth - 1);
  }

  /**
   * Finds a segment's hashes from any hash stored in it, even that of a removed key. If none leads to it, this searches
   * the directory.
   */
  private findHomeOf(segment: Ref, home: Home): void {
    const { directory, segments } = this;
    for (let slot = 0; slot < segments.bytes; slot += Slot.bytes) {
      if (directory.lookUp(segments.hashAt(segment, slot), home).segment === segment) return;
    }
    directory.eachHome(0, (each) => home.set(each.segment, each.depth, each.hash).segment !== segment);
    expectIntact(home.segment === segment, "a segment is taken but unreachable");
  }

  private contentsOf(home: Home): [hash: number, leaf: Ref][] {
    const { segments } = this;
    const contents: [number, Ref][] = [];
    for (let slot = 0; slot < segments.bytes; slot += Slot.bytes) {
      if (segments.isLive(home, slot))
        contents.push([segments.hashAt(home.segment, slot) >>> 0, segments.leafAt(home.segment, slot)]);
    }
    return contents;
  }
}

/**
 * The tree of "CANRT: A Client-Active NVM-Based Radix Tree for Fast Remote Access": prefix nodes route a key to the one
 * data node that can hold it. This is the server's side, and remote.ts is the client's.
 *
 * Invariants:
 * - A prefix node has at least two children. One that is a prefix node has a range of one symbol, and a prefix that
 *   goes on from its parent's with that symbol.
 * - A data node has at least one leaf and one free entry. Its range never shrinks: it is replaced instead.
 *
 * A change to the keys of a data node commits by its bitmap, and any other by a slot of a prefix node.
 */

import { bitCount, lowestBit } from "../../pmem/bits.js";
import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { keepOrder } from "../../pmem/ordering.js";
import { NULL, type Ref } from "../../pmem/units.js";
import { expectFewReshapes } from "../bounds.js";
import type { Auditor, Index, IndexKind, Leaves, Shape } from "../index.js";
import type { Child } from "../radix/child.js";
import { type ReadVerbs, type RemoteIndex, SEARCHES_MAX, tooBusy } from "../remote.js";
import { Sightings } from "../sightings.js";
import { Data, DataNodes, entriesWith, fingerprintAt, fingerprintOf, leafAt, NO_ENTRY } from "./data-nodes.js";
import { NOWHERE, Path } from "./path.js";
import { branchOf, dataChild, dataNodeOf, PREFIX_NODE_SIZES, PrefixNodes, rangeFor, slotOf } from "./prefix-nodes.js";
import { RemoteCanrt } from "./remote.js";
import { Resizer } from "./resizer.js";
import { Scout } from "./scout.js";
import { Walker } from "./walker.js";

const MINIATURE_KEYS_PER_NODE = 4;

export function canrtKind(keysPerNode: number = Data.entriesMax - 1): IndexKind {
  return {
    isOrdered: true,
    nodeSizes: [Data.bytes, ...PREFIX_NODE_SIZES],
    miniature: keysPerNode > MINIATURE_KEYS_PER_NODE ? canrtKind(MINIATURE_KEYS_PER_NODE) : undefined,
    open: (heap: Heap, leaves: Leaves): Index => new Canrt(heap, leaves, keysPerNode),
    openRemote: (verbs: ReadVerbs, leaves: Leaves): RemoteIndex => new RemoteCanrt(verbs, leaves),
  };
}

/** @singleton */
class Canrt implements Index {
  private readonly medium: Medium;
  private readonly dataNodes: DataNodes;
  private readonly prefixNodes: PrefixNodes;
  private readonly path: Path;
  private readonly resizer: Resizer;
  private readonly walker: Walker;
  private readonly sightings: Sightings;
  private readonly scout: Scout;
  // What `locate` found. If the key was sighted, the path was not followed.
  private found: Ref = NULL;
  private wasSighted: boolean = false;
  private node: Ref = NULL;
  private entry: number = NO_ENTRY;
  private fingerprint: number = 0;
  /** Of a key that is not there: where it leaves the prefixes on its path, or NOWHERE. */
  private divergence: number = NOWHERE;

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly keysPerNode: number,
  ) {
    this.medium = heap.medium;
    this.dataNodes = new DataNodes(heap);
    this.prefixNodes = new PrefixNodes(heap);
    this.path = new Path(heap, this.prefixNodes);
    this.resizer = new Resizer(heap, leaves, this.path, this.dataNodes, this.prefixNodes);
    this.walker = new Walker(heap, leaves, this.prefixNodes);
    this.sightings = new Sightings(heap.observer);
    this.scout = new Scout(heap.medium, this.sightings);
  }

  find(key: Slice): Ref {
    const sighted = this.sightedLeaf(key);
    return sighted !== NULL ? sighted : this.search(dataNodeOf(this.route(key)), key, fingerprintOf(key));
  }

  warm(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    this.scout.explore(keys, count, leaves);
  }

  prepare(key: Slice): Shortage | undefined {
    const { path, dataNodes } = this;
    for (let splits = 0; this.locate(key) === NULL; splits++) {
      expectFewReshapes(splits);
      if (this.divergence !== NOWHERE || path.end === 0) {
        const shortage = this.heap.request(dataNodes.sizeClass, Data.bytes);
        return shortage ?? (this.divergence === NOWHERE ? undefined : this.resizer.prepareFork(this.divergence));
      }
      if (bitCount(dataNodes.bitmapOf(this.node)) < this.keysPerNode) break;
      const shortage = this.resizer.split();
      if (shortage !== undefined) return shortage;
    }
    return undefined;
  }

  locate(key: Slice, isPrepared: boolean = false): Ref {
    if (isPrepared) return this.found;
    this.found = this.sightedLeaf(key);
    this.wasSighted = this.found !== NULL;
    if (!this.wasSighted) return this.followPath(key);
    this.node = this.sightings.node;
    this.entry = this.sightings.place;
    this.fingerprint = fingerprintAt(this.medium, this.node, this.entry);
    return this.found;
  }

  put(key: Slice, leaf: Ref): void {
    if (this.found !== NULL) this.dataNodes.add(this.node, this.fingerprint, leaf, this.entry);
    else this.insert(key, leaf);
  }

  /** A merge is tried at few of the counts that a node passes through, since each try reads the parent whole. */
  remove(key: Slice): void {
    const { node } = this;
    const left = bitCount(this.dataNodes.bitmapOf(node)) - 1;
    const isPowerOfTwo = (left & (left - 1)) === 0;
    const mayReshape = isPowerOfTwo && 4 * left <= this.keysPerNode + 1;
    if (mayReshape && this.wasSighted) this.path.follow(key);
    expect(!mayReshape || this.path.end === dataChild(node), "a key does not lead to its data node");
    if (left === 0) {
      this.resizer.drop();
      return;
    }
    this.dataNodes.clear(node, this.entry);
    if (mayReshape) this.resizer.merge((3 * this.keysPerNode) >> 2);
  }

  relocate(node: Ref): void {
    const { path, dataNodes, prefixNodes, heap } = this;
    if (heap.classOfBlock(node) === dataNodes.sizeClass) {
      const entries = dataNodes.read(node);
      path.follow(this.leaves.keyOf(entries[0].leaf, new Slice()));
      expect(path.end === dataChild(node), "a data node is taken but unreachable");
      dataNodes.retire(node);
      path.commit(path.last, dataChild(dataNodes.build(entries)));
      return;
    }
    const fork = prefixNodes.read(node);
    path.follow(Slice.of(fork.prefix));
    const level = path.levelAbove(fork.prefix.length);
    expect(level < path.last && path.node(level + 1) === node, "a prefix node is taken but unreachable");
    heap.give(node);
    path.commit(level, prefixNodes.build(fork));
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return this.walker.scan(cursor, limit, visit);
  }

  check(auditor: Auditor): Shape {
    return this.walker.check(auditor, this.keysPerNode);
  }

  private followPath(key: Slice): Ref {
    const { path } = this;
    path.follow(key);
    this.node = dataNodeOf(path.end);
    this.fingerprint = fingerprintOf(key);
    this.found = this.search(this.node, key, this.fingerprint);
    if (this.found === NULL) this.divergence = path.divergence(key);
    return this.found;
  }

  private insert(key: Slice, leaf: Ref): void {
    const { path, dataNodes, fingerprint, divergence } = this;
    if (divergence !== NOWHERE) this.resizer.fork(divergence, key, dataNodes.build([{ leaf, fingerprint }]));
    else if (path.end === 0) path.commit(path.last, dataChild(dataNodes.build([{ leaf, fingerprint }])));
    else dataNodes.add(this.node, fingerprint, leaf, NO_ENTRY);
  }

  private sightedLeaf(key: Slice): Ref {
    const { sightings } = this;
    if (!sightings.recall(key) || sightings.node === NULL) return NULL;
    const leaf = this.dataNodes.leafInUse(sightings.node, sightings.place);
    return leaf !== NULL && this.leaves.hasKey(leaf, key) ? leaf : NULL;
  }

  /** Skips every prefix, since the comparison with a leaf covers them all. */
  private route(key: Slice): Child {
    const { medium } = this;
    let child = medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(medium, child as Ref);
      // Only freed memory can break the order of branches, and this bounds a walk through it.
      if (branch <= above) return 0;
      child = medium.load32(child as Ref, slotOf(rangeFor(medium, child as Ref, key, branch)));
      above = branch;
    }
    return child;
  }

  /** On a hit, it leaves the leaf's place in `entry`. */
  private search(node: Ref, key: Slice, fingerprint: number): Ref {
    const { medium } = this;
    if (node === NULL) return NULL;
    for (let searches = 0; searches < SEARCHES_MAX; searches++) {
      const version = medium.load32(node, Data.version);
      keepOrder();
      const bitmap = medium.load32(node, Data.bitmap);
      keepOrder();
      const leaf = this.firstWithKey(node, entriesWith(medium, node, fingerprint) & bitmap, key);
      keepOrder();
      const isSameBitmap = medium.load32(node, Data.bitmap) === bitmap;
      keepOrder();
      if (isSameBitmap && medium.load32(node, Data.version) === version) return leaf;
    }
    throw tooBusy();
  }

  private firstWithKey(node: Ref, entries: number, key: Slice): Ref {
    for (let left = entries; left !== 0; left &= left - 1) {
      this.entry = lowestBit(left);
      const leaf = leafAt(this.medium, node, this.entry);
      if (this.leaves.hasKey(leaf, key)) return leaf;
    }
    return NULL;
  }
}

/**
 * The tree of "CANRT: A Client-Active NVM-Based Radix Tree for Fast Remote Access": prefix nodes route a key to the one
 * data node that can hold it. This is the server's side, and remote.ts is the client's.
 *
 * Invariants:
 * - A prefix node has at least two children. One that is a prefix node has a range of one symbol, and a prefix that
 *   continues its parent's with that symbol.
 * - A data node has at least one leaf and one free entry. Its range never shrinks: it is replaced instead.
 *
 * A change to the keys of a data node commits by its bitmap, and any other by a slot of a prefix node.
 */

import { bitCount, lowestBit } from "../../base/bits.js";
import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import { NULL, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { expectFewReshapes } from "../bounds.js";
import type { Auditor, Index, IndexKind, Leaves, Place, Shape } from "../index.js";
import { LookupHints, NO_HINT } from "../lookup-hints.js";
import type { Child } from "../radix/child.js";
import { type ReadVerbs, type RemoteIndex, SEARCHES_MAX, tooBusy } from "../remote.js";
import { BatchLookup } from "./batch-lookup.js";
import { Data, DataNodes, entriesWith, fingerprintAt, fingerprintOf, leafAt, NO_ENTRY } from "./data-nodes.js";
import { NOWHERE, Path } from "./path.js";
import { branchOf, dataChild, dataNodeOf, PREFIX_NODE_SIZES, PrefixNodes, rangeFor, slotOf } from "./prefix-nodes.js";
import { RemoteCanrt } from "./remote.js";
import { Resizer } from "./resizer.js";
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

class CanrtPlace implements Place {
  leaf: Ref = NULL;
  node: Ref = NULL;
  entry: number = NO_ENTRY;
  fingerprint: number = 0;
  /** False if a hint led to the key, so that `path` was not followed. */
  hasPath: boolean = false;
  /** For a key that was not found: the first position at which it differs from the prefixes on its path, or NOWHERE. */
  divergence: number = NOWHERE;

  constructor(readonly path: Path) {}
}

class Canrt implements Index<CanrtPlace> {
  private readonly medium: Medium;
  private readonly dataNodes: DataNodes;
  private readonly prefixNodes: PrefixNodes;
  private readonly resizer: Resizer;
  private readonly walker: Walker;
  private readonly hints: LookupHints;
  private readonly batchLookup: BatchLookup;

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly keysPerNode: number,
  ) {
    this.medium = heap.medium;
    this.dataNodes = new DataNodes(heap);
    this.prefixNodes = new PrefixNodes(heap);
    this.resizer = new Resizer(heap, leaves, this.dataNodes, this.prefixNodes);
    this.walker = new Walker(heap, leaves, this.prefixNodes);
    this.hints = new LookupHints(heap.observer);
    this.batchLookup = new BatchLookup(heap.medium, this.hints);
  }

  find(key: Slice): Ref {
    const hinted = this.leafAtHint(this.hints.hintFor(key), key);
    return hinted !== NULL ? hinted : this.search(dataNodeOf(this.route(key)), key, fingerprintOf(key));
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    this.batchLookup.run(keys, count, leaves);
  }

  newPlace(): CanrtPlace {
    return new CanrtPlace(new Path(this.heap, this.prefixNodes));
  }

  readonly locate = (key: Slice, place: CanrtPlace): Ref => {
    const hint = this.hints.hintFor(key);
    place.leaf = this.leafAtHint(hint, key);
    place.hasPath = place.leaf === NULL;
    if (place.hasPath) return this.locateByPath(key, place);
    place.node = this.hints.node(hint);
    place.entry = this.hints.position(hint);
    place.fingerprint = fingerprintAt(this.medium, place.node, place.entry);
    return place.leaf;
  };

  readonly prepare = (key: Slice, place: CanrtPlace): Shortage | undefined => {
    const { dataNodes } = this;
    for (let splits = 0; this.locate(key, place) === NULL; splits++) {
      const { path, divergence } = place;
      expectFewReshapes(splits);
      if (divergence !== NOWHERE || path.end === 0) {
        const shortage = this.heap.request(dataNodes.sizeClass, Data.bytes);
        return shortage ?? (divergence === NOWHERE ? undefined : this.resizer.prepareFork(divergence));
      }
      if (bitCount(dataNodes.bitmapOf(place.node)) < this.keysPerNode) break;
      const shortage = this.resizer.split(path);
      if (shortage !== undefined) return shortage;
    }
    return undefined;
  };

  readonly put = (key: Slice, place: CanrtPlace, leaf: Ref): void => {
    if (place.leaf !== NULL) this.dataNodes.add(place.node, place.fingerprint, leaf, place.entry);
    else this.insert(key, place, leaf);
  };

  /** Each try at a merge reads the whole parent. So it is tried only when the keys left are few, and a power of two. */
  remove(key: Slice, { node, entry, path, hasPath }: CanrtPlace): void {
    const left = bitCount(this.dataNodes.bitmapOf(node)) - 1;
    const isPowerOfTwo = (left & (left - 1)) === 0;
    const mayReshape = isPowerOfTwo && 4 * left <= this.keysPerNode + 1;
    if (mayReshape && !hasPath) path.follow(key);
    expectIntact(!mayReshape || path.end === dataChild(node), "a key does not lead to its data node");
    if (left === 0) {
      this.resizer.drop(path);
      return;
    }
    this.dataNodes.clear(node, entry);
    if (mayReshape) this.resizer.merge(path, (3 * this.keysPerNode) >> 2);
  }

  relocate(node: Ref, { path }: CanrtPlace): void {
    const { dataNodes, prefixNodes, heap } = this;
    if (heap.classOfBlock(node) === dataNodes.sizeClass) {
      const entries = dataNodes.read(node);
      path.follow(this.leaves.keyOf(entries[0].leaf, new Slice()));
      expectIntact(path.end === dataChild(node), "a data node is taken but unreachable");
      dataNodes.free(node);
      path.commit(path.last, dataChild(dataNodes.build(entries)));
      return;
    }
    const decoded = prefixNodes.read(node);
    path.follow(Slice.of(decoded.prefix));
    const level = path.levelAbove(decoded.prefix.length);
    expectIntact(level < path.last && path.node(level + 1) === node, "a prefix node is taken but unreachable");
    heap.free(node);
    path.commit(level, prefixNodes.build(decoded));
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return this.walker.scan(cursor, limit, visit);
  }

  check(auditor: Auditor): Shape {
    return this.walker.check(auditor, this.keysPerNode);
  }

  private locateByPath(key: Slice, place: CanrtPlace): Ref {
    const { medium } = this;
    place.path.follow(key);
    const node = dataNodeOf(place.path.end);
    place.node = node;
    place.fingerprint = fingerprintOf(key);
    const entries = node === NULL ? 0 : entriesWith(medium, node, place.fingerprint) & medium.load32(node, Data.bitmap);
    for (let left = entries; left !== 0; left &= left - 1) {
      place.entry = lowestBit(left);
      place.leaf = leafAt(medium, node, place.entry);
      if (this.leaves.hasKey(place.leaf, key)) return place.leaf;
    }
    place.leaf = NULL;
    place.divergence = place.path.divergence(key);
    return NULL;
  }

  private insert(key: Slice, { path, node, fingerprint, divergence }: CanrtPlace, leaf: Ref): void {
    const { dataNodes } = this;
    if (divergence !== NOWHERE) this.resizer.fork(path, divergence, key, dataNodes.build([{ leaf, fingerprint }]));
    else if (path.end === 0) path.commit(path.last, dataChild(dataNodes.build([{ leaf, fingerprint }])));
    else dataNodes.add(node, fingerprint, leaf, NO_ENTRY);
  }

  private leafAtHint(hint: number, key: Slice): Ref {
    const { hints } = this;
    if (hint === NO_HINT || hints.node(hint) === NULL) return NULL;
    const leaf = this.dataNodes.leafInUse(hints.node(hint), hints.position(hint));
    return leaf !== NULL && this.leaves.hasKey(leaf, key) ? leaf : NULL;
  }

  /** Skips every prefix, since the comparison with a leaf covers them all. */
  private route(key: Slice): Child {
    const { medium } = this;
    let child = medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(medium, child as Ref);
      // Branches increase on the way down, unless a node was freed. This check ends a walk through freed memory.
      if (branch <= above) return 0;
      child = medium.load32(child as Ref, slotOf(rangeFor(medium, child as Ref, key, branch)));
      above = branch;
    }
    return child;
  }

  /** A writer may be running, so it tries again if the node changes during the search. */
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
      const leaf = leafAt(this.medium, node, lowestBit(left));
      if (this.leaves.hasKey(leaf, key)) return leaf;
    }
    return NULL;
  }
}

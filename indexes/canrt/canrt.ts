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
import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { keepOrder } from "../../pmem/ordering.js";
import { NULL, type Ref } from "../../pmem/units.js";
import { bitCount } from "../bits.js";
import { type Auditor, BATCH_MAX_KEYS, type Index, type IndexKind, type Leaves, type Shape } from "../index.js";
import type { Child } from "../radix/child.js";
import { type ReadVerbs, type RemoteIndex, SEARCHES_MAX, tooBusy } from "../remote.js";
import { Data, DataNodes, entriesOf, entriesWith, fingerprintOf, leafAt, lowestBit, NO_ENTRY } from "./data-nodes.js";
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

class Canrt implements Index {
  private readonly medium: Medium;
  private readonly dataNodes: DataNodes;
  private readonly prefixNodes: PrefixNodes;
  private readonly path: Path;
  private readonly resizer: Resizer;
  private readonly walker: Walker;
  private readonly warmed: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  /** Of the last key that was searched for. */
  private fingerprint: number = 0;
  private entry: number = NO_ENTRY;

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
  }

  find(key: Slice): Ref {
    return this.search(this.route(key), key);
  }

  warm(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { medium, warmed } = this;
    for (let nth = 0; nth < count; nth++) warmed[nth] = dataNodeOf(this.route(keys[nth]));
    // No branch waits for these, so all their misses are under way at once.
    for (let nth = 0; nth < count; nth++) {
      const node = warmed[nth] as Ref;
      leaves[nth] = medium.load32(node, 0) ^ medium.load32(node, Data.bytes / 2) ^ medium.load32(node, Data.bytes - 4);
    }
    for (let nth = 0; nth < count; nth++) {
      const node = warmed[nth] as Ref;
      const matches =
        node === NULL ? 0 : entriesWith(medium, node, fingerprintOf(keys[nth])) & this.dataNodes.bitmapOf(node);
      if (matches === 0) leaves[nth] = NULL;
      else if ((matches & (matches - 1)) === 0) leaves[nth] = leafAt(medium, node, lowestBit(matches));
      else leaves[nth] = this.search(dataChild(node), keys[nth]);
    }
  }

  prepare(key: Slice): Shortage | undefined {
    const { path, dataNodes } = this;
    for (;;) {
      path.follow(key);
      const position = path.divergence(key);
      if (position !== NOWHERE || path.end === 0) {
        const shortage = this.heap.request(dataNodes.sizeClass, Data.bytes);
        return shortage ?? (position === NOWHERE ? undefined : this.resizer.prepareFork(position));
      }
      const hasRoom = bitCount(dataNodes.bitmapOf(dataNodeOf(path.end))) < this.keysPerNode;
      if (hasRoom || this.search(path.end, key) !== NULL) return undefined;
      const shortage = this.resizer.split();
      if (shortage !== undefined) return shortage;
    }
  }

  locate(key: Slice): Ref {
    this.path.follow(key);
    return this.search(this.path.end, key);
  }

  put(key: Slice, leaf: Ref): void {
    const { path, dataNodes, fingerprint, entry } = this;
    const position = entry === NO_ENTRY ? path.divergence(key) : NOWHERE;
    if (position !== NOWHERE) this.resizer.fork(position, key, dataNodes.build([{ leaf, fingerprint }]));
    else if (path.end === 0) path.commit(path.last, dataChild(dataNodes.build([{ leaf, fingerprint }])));
    else dataNodes.add(dataNodeOf(path.end), fingerprint, leaf, entry);
  }

  /** A merge is tried at few of the counts that a node passes through, since each try reads the parent whole. */
  remove(_key: Slice): void {
    const node = dataNodeOf(this.path.end);
    const left = bitCount(this.dataNodes.bitmapOf(node)) - 1;
    if (left === 0) {
      this.resizer.drop();
      return;
    }
    this.dataNodes.clear(node, this.entry);
    const isPowerOfTwo = (left & (left - 1)) === 0;
    if (isPowerOfTwo && 4 * left <= this.keysPerNode + 1) this.resizer.merge((3 * this.keysPerNode) >> 2);
  }

  relocate(node: Ref): void {
    const { path, dataNodes, prefixNodes, heap } = this;
    if (heap.classOfBlock(node) === dataNodes.sizeClass) {
      const entries = entriesOf(this.medium, node);
      expect(entries.length > 0, "a data node is empty");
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

  private search(child: Child, key: Slice): Ref {
    const { medium } = this;
    const node = dataNodeOf(child);
    this.fingerprint = fingerprintOf(key);
    this.entry = NO_ENTRY;
    if (node === NULL) return NULL;
    for (let searches = 0; searches < SEARCHES_MAX; searches++) {
      const version = medium.load32(node, Data.version);
      keepOrder();
      const bitmap = medium.load32(node, Data.bitmap);
      keepOrder();
      const leaf = this.firstWithKey(node, entriesWith(medium, node, this.fingerprint) & bitmap, key);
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
    this.entry = NO_ENTRY;
    return NULL;
  }
}

/**
 * The radix tree of "WORT: Write Optimal Radix Tree for Persistent Memory Storage Systems". See node.ts for the bytes.
 *
 * Invariants:
 * - Every node has at least two children, and branches later than its parent.
 * - A node's branch never changes, so a search needs nothing else from a header.
 * - A node's depth is its parent's branch + 1, or it is *stale*: greater than that, after a crash between the two
 *   stores of a split or a merge. A stale header lacks the start of the prefix, but is otherwise correct. The next
 *   insertion that passes the node repairs it.
 *
 * Every change commits by storing one child into one slot.
 */

import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { NULL, type Offset, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import type { Auditor, Index, IndexKind, Leaves, Place, Shape } from "../index.js";
import { LookupHints, NO_HINT } from "../lookup-hints.js";
import { checkTree } from "../radix/check.js";
import { type Child, leafChild, leafOf } from "../radix/child.js";
import { RadixPath } from "../radix/path.js";
import { scanTree } from "../radix/scan.js";
import { BatchLookup } from "./batch-lookup.js";
import { branchOf, makeHeader, NOWHERE, Node, slotFor, WORT_PREFIXES, WortNodes } from "./node.js";
import { wortView } from "./view.js";

export const wort: IndexKind = {
  isOrdered: true,
  nodeSizes: [Node.bytes],
  open: (heap: Heap, leaves: Leaves): Index => new Wort(heap, leaves),
};

class WortPlace implements Place {
  leaf: Ref = NULL;
  /** The slot that a hint led to. If there is one, `path` was not followed. */
  hintedNode: Ref = NULL;
  hintedSlot: Offset = 0;

  constructor(readonly path: RadixPath) {}
}

class Wort implements Index<WortPlace> {
  private readonly medium: Medium;
  private readonly nodes: WortNodes;
  private readonly hints: LookupHints;
  private readonly batchLookup: BatchLookup;
  private readonly scratch: Slice = new Slice();

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
  ) {
    this.medium = heap.medium;
    this.nodes = new WortNodes(heap);
    this.hints = new LookupHints(heap.observer);
    this.batchLookup = new BatchLookup(heap.medium, this.hints);
  }

  /** Skips every prefix, since the comparison with the leaf covers them all. */
  find(key: Slice): Ref {
    const hinted = this.leafAtHint(this.hints.hintFor(key), key);
    if (hinted !== NULL) return hinted;
    const medium = this.medium;
    let child = medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(medium.load32(child as Ref, Node.header));
      // Branches increase on the way down, unless a node was freed. This check ends a walk through freed memory.
      if (branch <= above) return NULL;
      child = medium.load32(child as Ref, slotFor(key, branch));
      above = branch;
    }
    return this.leafWithKey(child, key);
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    this.batchLookup.run(keys, count, leaves);
  }

  newPlace(): WortPlace {
    return new WortPlace(new RadixPath(this.heap, this.leaves, WORT_PREFIXES, this.nodes));
  }

  locate(key: Slice, place: WortPlace): Ref {
    const hint = this.hints.hintFor(key);
    place.leaf = this.leafAtHint(hint, key);
    if (place.leaf !== NULL) {
      place.hintedNode = this.hints.node(hint);
      place.hintedSlot = this.hints.position(hint);
      return place.leaf;
    }
    place.hintedNode = NULL;
    place.path.follow(key);
    place.leaf = this.leafWithKey(place.path.end, key);
    return place.leaf;
  }

  readonly prepare = (key: Slice, place: WortPlace): Shortage | undefined => {
    const shortage = this.heap.request(this.nodes.sizeClass, Node.bytes);
    return this.locate(key, place) === NULL ? shortage : undefined;
  };

  readonly put = (key: Slice, place: WortPlace, leaf: Ref): void => {
    const { path } = place;
    // The hinted word holds the key's leaf, so it is a slot, and its node needs no check.
    if (place.hintedNode !== NULL) this.heap.commit(place.hintedNode, place.hintedSlot, leafChild(leaf));
    else if (place.leaf !== NULL) path.commit(path.last, key, leafChild(leaf));
    else this.insert(key, path, leaf);
  };

  /**
   * A node that would be left with one child is replaced by that child:
   *
   *   parent ─→ node "ab" ─c→ survivor "d"          parent ─→ survivor "abcd"
   *                       └x→ leaf            ⇒
   *
   * The parent's slot commits. The survivor's header is stale until the next store.
   */
  remove(key: Slice, { path, hintedNode }: WortPlace): void {
    const { nodes } = this;
    if (hintedNode !== NULL) path.follow(key);
    const level = path.last;
    const node = path.node(level);
    const survivor = level === 0 ? 0 : nodes.onlySibling(node, nodes.slotOf(node, path.symbol(level, key)));
    if (survivor === 0) {
      path.commit(level, key, 0);
      return;
    }
    expectIntact(survivor !== node, "the tree has a cycle");
    this.heap.free(nodes.verified(node));
    path.commit(level - 1, key, survivor);
    if (survivor > 0) path.setDepth(survivor as Ref, path.depthBelow(level - 1));
  }

  relocate(node: Ref, { path }: WortPlace): void {
    const { medium } = this;
    const key = path.followThrough(node);
    const copy = this.heap.take(this.nodes.sizeClass);
    const content = medium.borrow(node, 0, Node.bytes, this.scratch);
    medium.storeBytes(copy, 0, content.bytes, content.start, Node.bytes);
    medium.flush(copy, 0, Node.bytes);
    this.heap.free(node);
    path.commit(path.levelOf(node) - 1, key, copy);
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return scanTree(wortView(this.medium), this.leaves, cursor, limit, visit);
  }

  check(auditor: Auditor): Shape {
    return checkTree(wortView(this.medium), this.leaves, auditor);
  }

  private insert(key: Slice, path: RadixPath, leaf: Ref): void {
    path.repair();
    const branch = path.divergence(key);
    expectIntact(branch !== NOWHERE || path.end === 0, "a slot leads to a block that is free");
    if (branch === NOWHERE) path.commit(path.last, key, leafChild(leaf));
    else this.split(path, branch, key, leaf);
  }

  /**
   * A new node goes where the key first differs from the tree: above a leaf, or in the middle of a node's prefix.
   *
   *   parent ─→ old "abcd"    ⇒    parent ─→ new "ab" ─c→ old "d"
   *                                                   └x→ leaf
   *
   * An old node's header changes first, and is stale until the parent's slot commits.
   */
  private split(path: RadixPath, branch: number, key: Slice, leaf: Ref): void {
    const { medium } = this;
    const level = path.levelAbove(branch);
    const old = path.child(level);
    const node = this.heap.take(this.nodes.sizeClass);
    medium.store32(node, Node.header, makeHeader(path.depthBelow(level), branch, key));
    for (let slot: Offset = Node.endChild; slot < Node.bytes; slot += 4) medium.store32(node, slot, 0);
    medium.store32(node, slotFor(key, branch), leafChild(leaf));
    medium.store32(node, slotFor(path.keyBelow(old), branch), old);
    medium.flush(node, 0, Node.bytes);
    if (old > 0) {
      medium.commit32(this.nodes.verified(old as Ref), Node.header, path.headerAt(old as Ref, branch + 1));
      medium.flush(old as Ref, Node.header, 4);
    }
    path.commit(level, key, node);
  }

  private leafAtHint(hint: number, key: Slice): Ref {
    const { hints } = this;
    return hint === NO_HINT ? NULL : this.leafWithKey(this.medium.load32(hints.node(hint), hints.position(hint)), key);
  }

  private leafWithKey(child: Child, key: Slice): Ref {
    return child < 0 && this.leaves.hasKey(leafOf(child), key) ? leafOf(child) : NULL;
  }
}

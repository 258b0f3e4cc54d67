/**
 * The radix tree of "WORT: Write Optimal Radix Tree for Persistent Memory Storage Systems". See node.ts for the bytes.
 *
 * Invariants:
 * - Every node has at least two children, and branches later than its parent.
 * - A node's branch never changes, so a search needs nothing else from a header.
 * - A node's depth is its parent's branch + 1, or is *stale*: greater than that, after a crash between the two stores
 *   of a split or a merge. A stale header is true but incomplete, and the next insertion that passes repairs it.
 *
 * Every change commits by storing one child into one slot.
 */

import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { NULL, type Offset, type Ref } from "../../pmem/units.js";
import { expectNode } from "../bounds.js";
import type { Auditor, Index, IndexKind, Leaves, Shape } from "../index.js";
import { checkTree } from "../radix/check.js";
import { type Child, leafChild, leafOf } from "../radix/child.js";
import { scanTree } from "../radix/scan.js";
import { Sightings } from "../sightings.js";
import { branchOf, depthOf, makeHeader, NOWHERE, Node, slotFor } from "./node.js";
import { Path } from "./path.js";
import { Scout } from "./scout.js";
import { wortView } from "./view.js";

export const wort: IndexKind = {
  isOrdered: true,
  nodeSizes: [Node.bytes],
  open: (heap: Heap, leaves: Leaves): Index => new Wort(heap, leaves),
};

/** @singleton */
class Wort implements Index {
  private readonly medium: Medium;
  private readonly nodeClass: SizeClass;
  private readonly path: Path;
  private readonly sightings: Sightings;
  private readonly scout: Scout;
  private readonly scratch: Slice = new Slice();
  /** What `locate` found, and whether the key was sighted, in which case the path was not followed. */
  private found: Ref = NULL;
  private wasSighted: boolean = false;

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
  ) {
    this.medium = heap.medium;
    this.nodeClass = heap.classes.nodes[0];
    this.path = new Path(heap.medium, leaves);
    this.sightings = new Sightings(heap.observer);
    this.scout = new Scout(heap.medium, this.sightings);
  }

  /** Skips every prefix, since the comparison with the leaf covers them all. */
  find(key: Slice): Ref {
    const sighted = this.sightedLeaf(key);
    if (sighted !== NULL) return sighted;
    const medium = this.medium;
    let child = medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(medium.load32(child as Ref, Node.header));
      // Only freed memory can break the order of branches, and this bounds a walk through it.
      if (branch <= above) return NULL;
      child = medium.load32(child as Ref, slotFor(key, branch));
      above = branch;
    }
    return this.leafWithKey(child, key);
  }

  warm(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    this.scout.explore(keys, count, leaves);
  }

  prepare(key: Slice): Shortage | undefined {
    const shortage = this.heap.request(this.nodeClass, Node.bytes);
    return shortage && this.find(key) === NULL ? shortage : undefined;
  }

  locate(key: Slice): Ref {
    this.found = this.sightedLeaf(key);
    this.wasSighted = this.found !== NULL;
    if (this.wasSighted) return this.found;
    this.path.follow(key);
    this.found = this.leafWithKey(this.path.end, key);
    return this.found;
  }

  put(key: Slice, leaf: Ref): void {
    const { path } = this;
    // A word that holds the key's leaf is known to be a slot.
    if (this.wasSighted) this.heap.commit(this.sightings.node, this.sightings.place, leafChild(leaf));
    else if (this.found !== NULL) this.heap.commit(path.node(path.last), path.slot(path.last), leafChild(leaf));
    else this.insert(key, leaf);
  }

  /**
   * A node that would be left with one child gives way to it:
   *
   *   parent ─→ node "ab" ─c→ heir "d"          parent ─→ heir "abcd"
   *                       └x→ leaf        ⇒
   *
   * The parent's slot commits, and the heir's header is stale until the store after that.
   */
  remove(key: Slice): void {
    const { path } = this;
    if (this.wasSighted) path.follow(key);
    const level = path.last;
    const heir = level === 0 ? 0 : this.onlySibling(path.node(level), path.slot(level));
    if (heir === 0) {
      this.commit(level, 0);
      return;
    }
    expect(heir !== path.node(level), "the tree has a cycle");
    this.heap.give(this.verified(path.node(level)));
    this.commit(level - 1, heir);
    if (heir > 0) this.setDepth(heir as Ref, path.depthBelow(level - 1));
  }

  relocate(node: Ref): void {
    const { medium, path } = this;
    path.follow(path.keyBelow(node));
    const level = path.levelAbove(branchOf(medium.load32(node, Node.header)));
    expect(path.node(level) === node, "a node is taken but unreachable");
    const copy = this.heap.take(this.nodeClass);
    const content = medium.borrow(node, 0, Node.bytes, this.scratch);
    medium.storeBytes(copy, 0, content.bytes, content.start, Node.bytes);
    medium.flush(copy, 0, Node.bytes);
    this.heap.give(node);
    this.commit(level - 1, copy);
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return scanTree(wortView(this.medium), this.leaves, cursor, limit, visit);
  }

  check(auditor: Auditor): Shape {
    return checkTree(wortView(this.medium), this.leaves, auditor);
  }

  private insert(key: Slice, leaf: Ref): void {
    const { path } = this;
    this.repairPath();
    const branch = path.divergence(key);
    expect(branch !== NOWHERE || path.end === 0, "a slot leads to a block that is free");
    if (branch === NOWHERE) this.commit(path.last, leafChild(leaf));
    else this.split(path.levelAbove(branch), branch, key, leaf);
  }

  /**
   * A new node goes where the key leaves the tree, above a leaf or in the middle of a node's prefix:
   *
   *   parent ─→ old "abcd"    ⇒    parent ─→ new "ab" ─c→ old "d"
   *                                                   └x→ leaf
   *
   * An old node's header changes first, and is stale until the parent's slot commits.
   */
  private split(level: number, branch: number, key: Slice, leaf: Ref): void {
    const { medium, path } = this;
    const old = path.child(level);
    const node = this.heap.take(this.nodeClass);
    medium.store32(node, Node.header, makeHeader(path.depthBelow(level), branch, key));
    for (let slot: Offset = Node.endChild; slot < Node.bytes; slot += 4) medium.store32(node, slot, 0);
    medium.store32(node, slotFor(key, branch), leafChild(leaf));
    medium.store32(node, slotFor(path.keyBelow(old), branch), old);
    medium.flush(node, 0, Node.bytes);
    if (old > 0) {
      medium.commit32(this.verified(old as Ref), Node.header, this.headerAt(old as Ref, branch + 1));
      medium.flush(old as Ref, Node.header, 4);
    }
    this.commit(level, node);
  }

  private repairPath(): void {
    const { path } = this;
    for (let level = 1, depth = 0; level <= path.last; level++) {
      const header = path.header(level);
      if (depthOf(header) !== depth) this.setDepth(path.node(level), depth);
      depth = branchOf(header) + 1;
    }
  }

  /** It needs no flush: if the store is lost the header is merely stale again. */
  private setDepth(node: Ref, depth: number): void {
    this.medium.commit32(this.verified(node), Node.header, this.headerAt(node, depth));
  }

  /** The paper rebuilds a header from two leaves. The branch is known, so one is enough. */
  private headerAt(node: Ref, depth: number): number {
    return makeHeader(depth, branchOf(this.medium.load32(node, Node.header)), this.path.keyBelow(node));
  }

  /** The node's child outside `slot` if it has just one, and otherwise 0. */
  private onlySibling(node: Ref, slot: Offset): Child {
    let sibling = 0;
    for (let other: Offset = Node.endChild; other < Node.bytes; other += 4) {
      const child = this.medium.load32(node, other);
      if (child === 0 || other === slot) continue;
      if (sibling !== 0) return 0;
      sibling = child;
    }
    return sibling;
  }

  private sightedLeaf(key: Slice): Ref {
    const { sightings } = this;
    return sightings.recall(key) ? this.leafWithKey(this.medium.load32(sightings.node, sightings.place), key) : NULL;
  }

  private leafWithKey(child: Child, key: Slice): Ref {
    return child < 0 && this.leaves.hasKey(leafOf(child), key) ? leafOf(child) : NULL;
  }

  private commit(level: number, child: Child): void {
    const node = this.path.node(level);
    this.heap.commit(level === 0 ? node : this.verified(node), this.path.slot(level), child);
  }

  private verified(node: Ref): Ref {
    expectNode(this.heap, this.nodeClass, node);
    return node;
  }
}

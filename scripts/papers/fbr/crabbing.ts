/**
 * The paper's baseline for concurrency: a lock on each node, taken by lock coupling ("crabbing"). A search holds a
 * node's lock in shared mode until it has searched the node's subtree. An insertion locks each child before it releases
 * the parent, and a split holds both.
 *
 * The heap also requires one write lock for all writers. So a writer chooses its path before it locks any node, and
 * holds the root for less time than in the paper.
 */

import { NULL, type Ref } from "../../../base/units.js";
import type { Form } from "../../../indexes/fbr/anchor.js";
import type { Box } from "../../../indexes/fbr/box.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import { Nodes, Slots } from "../../../indexes/fbr/nodes.js";
import type { SearchResults } from "../../../indexes/fbr/search.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Latches } from "../harness/latches.js";

/** The root must not be a leaf. */
export class LatchedNodes extends Nodes {
  private held: Ref = NULL;
  private readonly slotsByLevel: Slots[] = [];

  constructor(
    heap: Heap,
    form: Form,
    readonly latches: Latches,
  ) {
    super(heap, heap.classes.nodes[0], form);
  }

  /** An insertion calls this for each node on its way down, so at the end it holds the lock of its leaf. */
  override enlarge(node: Ref, slot: number, box: Box): void {
    if (this.held === NULL) this.latches.acquire(node);
    super.enlarge(node, slot, box);
    this.held = this.referenceAt(node, slot);
    this.latches.acquire(this.held);
    this.latches.release(node);
  }

  releaseLeaf(): void {
    this.latches.release(this.held);
    this.held = NULL;
  }

  /** False if the root changed before it was locked. */
  search(query: Box, finds: SearchResults): boolean {
    const { root } = this.anchor;
    this.latches.acquireShared(root);
    const isRoot = this.anchor.root === root;
    finds.rewind(0);
    if (isRoot) this.searchUnder(root, this.levelOf(root), query, finds);
    this.latches.releaseShared(root);
    return isRoot;
  }

  private searchUnder(node: Ref, level: number, query: Box, finds: SearchResults): void {
    while (this.slotsByLevel.length <= level) this.slotsByLevel.push(new Slots(this.layout));
    const { at, count } = this.keepMeeting(node, this.slotsOf(node, this.slotsByLevel[level]), query);
    if (level === 0) {
      for (let nth = 0; nth < count; nth++) finds.accept(this.referenceAt(node, at[nth]));
      return;
    }
    for (let nth = 0; nth < count; nth++) {
      const child = this.referenceAt(node, at[nth]);
      this.latches.acquireShared(child);
      this.searchUnder(child, level - 1, query, finds);
      this.latches.releaseShared(child);
    }
  }
}

/** Locks the node and its parent during a split. It works only with `LatchedNodes`. */
export class LatchedSplits extends InPlace {
  override split(parent: Ref, slot: number, leaving: Slots): void {
    const { latches } = this.nodes as LatchedNodes;
    const node = this.nodes.referenceAt(parent, slot);
    latches.acquire(parent);
    latches.acquire(node);
    super.split(parent, slot, leaving);
    latches.release(node);
    latches.release(parent);
  }
}

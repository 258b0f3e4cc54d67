/**
 * The FBR-tree, from "Failure-Atomic Byte-Addressable R-tree for Persistent Memory": a map from boxes to the items that
 * own them. nodes.ts has its bytes and invariants, and search.ts reads it. This file changes it, under the write lock.
 * The steps of a write are:
 *
 *   prepare(box), if it adds one → one of the `stage` calls → the caller's commit → rebalanceAfterRemoval()
 *
 * Staging adds the leaves' commit words to the heap's operation, so that a box and its owner change together. Splits
 * run before the write, from the top down. Merges run after it, from the bottom up. Each is an operation of its own.
 */

import { expectIntact } from "../../base/errors.js";
import { NULL, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Budget, blocksMax, expectFewReshapes } from "../bounds.js";
import type { Anchor } from "./anchor.js";
import { type Box, everywhere, newBox } from "./box.js";
import { Edit } from "./edit.js";
import { Heuristics } from "./heuristics.js";
import { Locator, type Owners } from "./locator.js";
import { LEVELS_MAX, type Nodes, Slots } from "./nodes.js";
import type { Rebalancer, Rebalancing } from "./rebalancer.js";

/**
 * Well below the size of a node after a split, so that adding and removing one box does not split and merge each time.
 */
const UNDERFULL_SHARE = 0.25;

export class FbrTree {
  private readonly heap: Heap;
  private readonly anchor: Anchor;
  private readonly locator: Locator;
  private readonly heuristics: Heuristics;
  private readonly rebalancer: Rebalancer;
  private readonly entriesMin: number;
  /** The path of the last descent: the node at each level, and the slot of the child that was chosen. */
  private readonly pathNodes: Int32Array = new Int32Array(LEVELS_MAX);
  private readonly pathSlots: Int32Array = new Int32Array(LEVELS_MAX);
  private top: number = 0;
  /** The leaf that the staged operation takes an entry from. */
  private shrinking: Ref = NULL;
  private readonly edit: Edit;
  private readonly slots: Slots;
  private readonly moving: Slots;
  private readonly bounds: Box;

  constructor(
    readonly nodes: Nodes,
    private readonly owners: Owners,
    rebalancing: Rebalancing,
  ) {
    this.heap = nodes.heap;
    this.anchor = nodes.anchor;
    this.locator = new Locator(nodes, owners);
    this.heuristics = new Heuristics(nodes);
    this.rebalancer = new rebalancing(nodes, this.locator);
    this.entriesMin = Math.max(2, Math.floor(nodes.capacity * UNDERFULL_SHARE));
    this.edit = new Edit(nodes);
    this.slots = new Slots(nodes.layout);
    this.moving = new Slots(nodes.layout);
    this.bounds = newBox(nodes.dimensions);
  }

  /**
   * Finds a leaf with room for `box`, or returns the blocks that a split lacks. The leaf is valid until the tree next
   * changes.
   */
  prepare(box: Box): Shortage | undefined {
    const { nodes, rebalancer } = this;
    for (let splits = 0; ; splits++) {
      expectFewReshapes(splits);
      const level = this.anchor.hasTree ? this.descend(box) : 0;
      if (level < 0) return undefined;
      const needsRoot = !this.anchor.hasTree || level === this.top;
      const shortage = this.heap.request(nodes.sizeClass, nodes.layout.bytes, needsRoot ? 1 : rebalancer.splitTakes);
      if (shortage !== undefined) return shortage;
      if (needsRoot) this.addRoot();
      else {
        const leaving = this.heuristics.partition(this.pathNodes[level] as Ref, this.moving);
        rebalancer.split(this.pathNodes[level + 1] as Ref, this.pathSlots[level + 1], leaving);
      }
    }
  }

  stageInsert(box: Box, owner: Ref): void {
    this.addToPreparedLeaf(box, owner).stage();
  }

  stageRemove(box: Box, owner: Ref): void {
    this.shrinking = this.locator.leafOf(owner, box);
    this.edit.of(this.shrinking).drop(this.locator.slot);
    this.edit.stage();
  }

  /**
   * An insertion and a removal in one operation. Within one leaf they are one change of the bitmap. Otherwise the
   * insertion comes first.
   */
  stageReplace(oldBox: Box, oldOwner: Ref, box: Box, owner: Ref): void {
    this.shrinking = this.locator.leafOf(oldOwner, oldBox);
    const edit = this.addToPreparedLeaf(box, owner);
    if (edit.node !== this.shrinking) {
      edit.stage();
      edit.of(this.shrinking);
    }
    edit.drop(this.locator.slot);
    edit.stage();
  }

  /** Gives a box another owner. It needs no `prepare`. */
  stageHandOver(box: Box, oldOwner: Ref, owner: Ref): void {
    const edit = this.edit.of(this.locator.leafOf(oldOwner, box));
    this.owners.noteLeaf(owner, edit.node);
    edit.redirect(this.locator.slot, owner);
    edit.stage();
  }

  /** After a removal has committed, shrinks the rectangles above it and refills the nodes that are underfull. */
  rebalanceAfterRemoval(): void {
    const leaf = this.shrinking;
    this.shrinking = NULL;
    if (leaf !== NULL) this.rebalanceFrom(leaf);
  }

  /** Frees the empty nodes that a crash left. The tree must hold no box. */
  freeEmptyTree(): void {
    const budget = new Budget(blocksMax(this.heap, this.nodes.sizeClass));
    while (this.anchor.hasTree) {
      budget.spend();
      this.descend(everywhere(this.nodes.dimensions));
      expectIntact(this.nodes.countOf(this.pathNodes[0] as Ref) === 0, "the tree of boxes has more than their count");
      this.rebalanceFrom(this.pathNodes[0] as Ref);
    }
  }

  /** Moves a node to a block that the caller has reserved. */
  relocate(node: Ref): void {
    const copy = this.nodes.copy(this.nodes.verified(node));
    this.heap.free(node);
    if (node === this.anchor.root) this.anchor.commitRoot(copy, this.nodes);
    else {
      this.edit.of(this.locator.parentOf(node)).redirect(this.locator.slot, copy);
      this.edit.stage();
      this.heap.commitStaged();
    }
    this.locator.adoptEntries(copy);
  }

  /**
   * Descends through the children that must grow least. Returns the highest level that must split for the leaf to have
   * room, or -1.
   */
  private descend(box: Box): number {
    const { nodes, slots, pathNodes, pathSlots } = this;
    const innerMax = nodes.capacity - this.rebalancer.splitTakes;
    let node = nodes.verified(this.anchor.root);
    this.top = nodes.levelOf(node);
    let highestFull = this.top;
    for (let level = this.top; level > 0; level--) {
      expectIntact(nodes.slotsOf(node, slots).count > 0, "an inner node of the tree of boxes is empty");
      if (slots.count <= innerMax) highestFull = level - 1;
      pathNodes[level] = node;
      pathSlots[level] = this.heuristics.leastEnlarged(node, slots, box);
      node = nodes.childAt(node, pathSlots[level]);
    }
    pathNodes[0] = node;
    return nodes.countOf(node) < nodes.capacity ? -1 : highestFull;
  }

  private addToPreparedLeaf(box: Box, owner: Ref): Edit {
    for (let level = this.top; level > 0; level--)
      this.nodes.enlarge(this.pathNodes[level] as Ref, this.pathSlots[level], box);
    const edit = this.edit.of(this.pathNodes[0] as Ref);
    edit.add(box, owner);
    this.owners.noteLeaf(owner, edit.node);
    return edit;
  }

  /** Adds the first leaf, or a parent for a root that has to split. */
  private addRoot(): void {
    const { nodes, edit } = this;
    const old = this.anchor.root;
    edit.ofNew(old === NULL ? 0 : nodes.levelOf(old) + 1);
    if (old !== NULL) {
      edit.add(nodes.boundsOf(old, this.bounds), old);
      nodes.noteParent(old, edit.node);
    }
    this.anchor.commitRoot(edit.complete(), nodes);
  }

  /** The loop ends even in a damaged tree, because each parent is verified to be one level higher. */
  private rebalanceFrom(leaf: Ref): void {
    const { nodes, locator } = this;
    for (let node = leaf; node !== this.anchor.root; ) {
      const parent = locator.parentOf(node);
      if (nodes.countOf(node) < this.entriesMin) this.refill(parent, locator.slot);
      else if (!this.rebalancer.tighten(parent, locator.slot)) return;
      node = parent;
    }
    this.dropNeedlessRoots();
  }

  /**
   * Merges the child with its nearest sibling. If the result would be nearly full, it moves the sibling's nearest
   * entries to the child instead.
   */
  private refill(parent: Ref, slot: number): void {
    const { nodes, heuristics, slots, moving, bounds } = this;
    const node = nodes.referenceAt(parent, slot);
    nodes.slotsOf(parent, slots).remove(slot);
    if (slots.count === 0) return;
    const donorSlot = heuristics.leastEnlarged(parent, slots, nodes.boundsOf(node, bounds));
    const donor = nodes.childAt(parent, donorSlot);
    expectIntact(donor !== node, "a node of the tree of boxes has one child twice");
    const count = nodes.countOf(node);
    const donorCount = nodes.slotsOf(donor, slots).count;
    if (count + donorCount <= nodes.capacity - this.entriesMin) {
      this.rebalancer.merge(parent, slot, donorSlot);
      return;
    }
    for (moving.count = 0; moving.count < Math.min((donorCount - count) >> 1, this.entriesMin); ) {
      const nearest = heuristics.leastEnlarged(donor, slots, bounds);
      slots.remove(nearest);
      moving.push(nearest);
    }
    this.rebalancer.redistribute(parent, slot, donorSlot, moving);
  }

  private dropNeedlessRoots(): void {
    const { nodes, anchor, slots } = this;
    while (anchor.hasTree) {
      const root = nodes.verified(anchor.root);
      const isLeaf = nodes.levelOf(root) === 0;
      if (nodes.slotsOf(root, slots).count > (isLeaf ? 0 : 1)) return;
      expectIntact(isLeaf || slots.count === 1, "an inner node of the tree of boxes is empty");
      this.heap.free(root);
      anchor.commitRoot(isLeaf ? NULL : nodes.childAt(root, slots.at[0]), nodes);
    }
  }
}

/**
 * Keeps the tree of boxes consistent with the items. The tree has exactly one entry for each item that has a box, dead
 * or alive. The changes to the tree and to the count of boxes are in the same intent as the key index's commit, so a
 * crash keeps all of them or none.
 *
 * A pool with no boxes has no tree, and then a write costs one load here.
 */

import { expectIntact } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import { BASE, type Length, NULL, type Ref } from "../../base/units.js";
import { Anchor, type Form } from "../../indexes/fbr/anchor.js";
import { type Box, dimensionsOf, isSameBox } from "../../indexes/fbr/box.js";
import type { Owners } from "../../indexes/fbr/locator.js";
import type { Nodes } from "../../indexes/fbr/nodes.js";
import { FbrTree } from "../../indexes/fbr/tree.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { HINT_BYTES } from "../item/box-trailer.js";
import { Item } from "../item/item.js";
import { Root } from "../item/root.js";
import { type BoxKind, boxClassesOf, nodesOf } from "./kind.js";

export function boxCount(medium: Medium): number {
  return medium.loadFixed(Root.boxCount) >>> 0;
}

/** Everything but `hasTree` and `nodesFor` needs the write lock. */
export class BoxIndex {
  private readonly anchor: Anchor;
  private readonly hints: LeafHints;
  private readonly before: Item;
  private readonly after: Item;
  private lastTree: FbrTree | undefined;

  constructor(
    private readonly heap: Heap,
    private readonly kind: BoxKind,
  ) {
    this.anchor = new Anchor(heap);
    this.hints = new LeafHints(heap);
    this.before = new Item(heap.medium);
    this.after = new Item(heap.medium);
  }

  get hasTree(): boolean {
    return this.anchor.hasTree;
  }

  /** All of a pool's boxes have the same dimensions. */
  accepts(box: Box): boolean {
    return boxCount(this.heap.medium) === 0 || this.anchor.dimensions === dimensionsOf(box);
  }

  holdsNodesOf(sizeClass: SizeClass): boolean {
    return boxClassesOf(this.heap).includes(sizeClass);
  }

  nodesFor(box: Box): Nodes {
    return this.treeFor(box).nodes;
  }

  /**
   * Makes room in the tree for an item with `box` to replace `old`, which may be NULL, or returns the blocks that are
   * missing.
   */
  prepare(old: Ref, box: Box): Shortage | undefined {
    expectIntact(this.accepts(box), "a box has other dimensions than its tree");
    const oldBox = this.boxOf(old, this.before);
    if (oldBox !== undefined && isSameBox(oldBox, box)) return undefined;
    if (this.anchor.dimensions !== dimensionsOf(box)) this.freeTreeIfEmpty();
    return this.treeFor(box).prepare(box);
  }

  /**
   * Adds to the heap's operation that the item `block` replaces `old`. Either may be NULL. Call `rebalanceAfterRemoval`
   * after the commit.
   */
  stage(old: Ref, block: Ref): void {
    const oldBox = this.boxOf(old, this.before);
    const box = this.boxOf(block, this.after);
    if (oldBox === undefined) {
      if (box === undefined) return;
      this.tree.stageInsert(box, block);
      this.stageCount(1);
    } else if (box === undefined) {
      this.tree.stageRemove(oldBox, old);
      this.stageCount(-1);
    } else if (isSameBox(oldBox, box)) this.tree.stageHandOver(box, old, block);
    else this.tree.stageReplace(oldBox, old, box, block);
  }

  rebalanceAfterRemoval(): void {
    this.lastTree?.rebalanceAfterRemoval();
  }

  relocate(node: Ref): void {
    this.tree.relocate(node);
  }

  /** A write that found no room, or a crash, can leave a tree that has no box. */
  freeTreeIfEmpty(): void {
    if (this.hasTree && boxCount(this.heap.medium) === 0) this.tree.freeEmptyTree();
  }

  private boxOf(block: Ref, item: Item): Box | undefined {
    return block === NULL ? undefined : item.load(block).box;
  }

  private stageCount(change: number): void {
    this.heap.stageWord(BASE, Root.boxCount, (boxCount(this.heap.medium) + change) | 0, 0);
  }

  /** The tree that the pool has now. */
  private get tree(): FbrTree {
    expectIntact(this.hasTree, "it has boxes, and no tree of them");
    return this.treeOf(this.anchor.dimensions, this.anchor.capacity);
  }

  private treeFor(box: Box): FbrTree {
    const { hasTree } = this;
    keepOrder();
    return this.treeOf(dimensionsOf(box), hasTree ? this.anchor.capacity : this.kind.capacity);
  }

  private treeOf(dimensions: number, capacity: number): FbrTree {
    const last = this.lastTree;
    if (last?.nodes.dimensions === dimensions && last.nodes.capacity === capacity) return last;
    const form: Form = { dimensions, capacity };
    this.lastTree = new FbrTree(nodesOf(this.heap, form), this.hints, this.kind.rebalancing);
    return this.lastTree;
  }
}

/** Each item with a box records which leaf of the tree last held its entry. See item/box-trailer.ts. */
class LeafHints implements Owners {
  private readonly medium: Medium;
  private readonly item: Item;

  constructor(private readonly heap: Heap) {
    this.medium = heap.medium;
    this.item = new Item(heap.medium);
  }

  leafHintOf(owner: Ref): Ref {
    return this.medium.load32(owner, this.hintAt(owner)) as Ref;
  }

  noteLeaf(owner: Ref, leaf: Ref): void {
    this.medium.store32(owner, this.hintAt(owner), leaf);
  }

  private hintAt(owner: Ref): number {
    const item = this.item.load(owner);
    expectIntact(item.box !== undefined, "the tree of boxes leads to an item that has none");
    expectIntact(item.bytes <= this.roomAt(owner), "the tree of boxes leads to an item that does not fit its block");
    return item.bytes - HINT_BYTES;
  }

  /**
   * The size of the item block that starts at `block`, or 0. It need not be marked as taken, since a new item's is not
   * yet.
   */
  private roomAt(block: Ref): Length {
    const { metadata, geometry } = this.heap;
    if (geometry.pageOf(block) >= geometry.pageCount) return 0;
    const span = metadata.spanOver(geometry.pageOf(block));
    const sizeClass = metadata.classAt(span);
    if (sizeClass === undefined || sizeClass.holdsNodes) return 0;
    const slot = metadata.slotOf(sizeClass, span, block);
    if (slot >= sizeClass.spanBlocks || metadata.blockAt(sizeClass, span, slot) !== block) return 0;
    return sizeClass.isLarge ? metadata.pagesIn(span) * Size.page : sizeClass.blockBytes;
  }
}

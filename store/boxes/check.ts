/** Checks the tree of boxes against the items. */
import { expectIntact } from "../../base/errors.js";
import { Anchor } from "../../indexes/fbr/anchor.js";
import { isSameBox } from "../../indexes/fbr/box.js";
import { checkTree, type TreeShape } from "../../indexes/fbr/check.js";
import { HeapAudit } from "../../pmem/heap/audit.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Item } from "../item/item.js";
import { boxCount } from "./box-index.js";
import { boxClassesOf, checkAnchor, nodesOf } from "./kind.js";

export interface BoxShape extends TreeShape {
  readonly dimensions: number;
}

/**
 * The part of the check that takes constant time. A server trusts the anchor's dimensions, so the root node must match
 * them.
 */
export function checkBoxRoot(heap: Heap): void {
  const anchor = new Anchor(heap);
  checkAnchor(anchor);
  if (anchor.hasTree) {
    const sizeClass = boxClassesOf(heap)[anchor.dimensions - 1];
    expectIntact(heap.metadata.hasBlockAt(sizeClass, anchor.root), "the root of its tree of boxes is no node of it");
  } else expectIntact(boxCount(heap.medium) === 0, "it has boxes, and no tree of them");
}

/**
 * Verifies that the tree has one entry for each of the `boxedItems`, and no other. The items and the root must have
 * been checked already. Returns undefined if there is no tree.
 */
export function checkBoxes(heap: Heap, audit: HeapAudit, boxedItems: number): BoxShape | undefined {
  const anchor = new Anchor(heap);
  expectIntact(boxCount(heap.medium) === boxedItems, "its count of boxes is wrong");
  if (!anchor.hasTree) return undefined;
  const item = new Item(heap.medium);
  const owners = new HeapAudit(heap.metadata);
  const shape = checkTree(nodesOf(heap, anchor), {
    node: (block) => audit.claim(block, true),
    entry: (owner, box) => {
      owners.claim(owner, false);
      const own = item.load(owner).box;
      expectIntact(own !== undefined && isSameBox(own, box), "a box in the tree differs from its item's");
    },
  });
  expectIntact(shape.boxes === boxedItems, "the tree of boxes lacks an entry");
  return { ...shape, dimensions: anchor.dimensions };
}

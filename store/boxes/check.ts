import { Anchor } from "../../indexes/fbr/anchor.js";
import { isSameBox } from "../../indexes/fbr/box.js";
import { checkTree } from "../../indexes/fbr/check.js";
import type { Shape } from "../../indexes/index.js";
import { expect } from "../../pmem/errors.js";
import { HeapAudit } from "../../pmem/heap/audit.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Item } from "../item.js";
import { boxCount } from "./box-index.js";
import { nodesOf } from "./kind.js";

/** Verifies that the tree has one entry for each of the `boxedItems`, which have been checked, and no other. */
export function checkBoxes(heap: Heap, audit: HeapAudit, boxedItems: number): Shape {
  const anchor = new Anchor(heap);
  expect(boxCount(heap.medium) === boxedItems, "its count of boxes is wrong");
  if (!anchor.isPlanted) {
    expect(boxedItems === 0, "it has boxes, and no tree of them");
    return {};
  }
  const item = new Item(heap.medium);
  const owners = new HeapAudit(heap.ledger);
  const { boxes, nodes, leaves, height } = checkTree(nodesOf(heap, anchor), {
    node: (block) => audit.claim(block, true),
    entry: (owner, box) => {
      owners.claim(owner, false);
      const own = item.load(owner).box;
      expect(own !== undefined && isSameBox(own, box), "a box in the tree differs from its item's");
    },
  });
  expect(boxes === boxedItems, "the tree of boxes lacks an entry");
  return { boxes, boxDimensions: anchor.dimensions, boxNodes: nodes, boxLeaves: leaves, boxHeight: height };
}

import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { NULL, type Offset, type Ref } from "../../pmem/units.js";
import { type Auditor, KEY_MAX_BYTES, type Leaves, type Shape } from "../index.js";
import { branchOf, type Child, depthOf, firstDifference, leafOf, makeHeader, Node, slotFor } from "./node.js";

export function checkTree(medium: Medium, leaves: Leaves, auditor: Auditor): Shape {
  const shape = { nodes: 0, leaves: 0, staleHeaders: 0, leafDepthMax: 0, leafDepthSum: 0 };
  const firstKey = new Slice();
  const childKey = new Slice();

  /** Returns the first leaf below `child`. All others agree with it up to the branch, so it speaks for them. */
  function checkChild(child: Child, depth: number, level: number): Ref {
    if (child > 0) return checkNode(child as Ref, depth, level);
    auditor.leaf(leafOf(child));
    shape.leaves++;
    shape.leafDepthSum += level;
    shape.leafDepthMax = Math.max(shape.leafDepthMax, level);
    return leafOf(child);
  }

  function checkNode(node: Ref, depth: number, level: number): Ref {
    auditor.node(node);
    const header = medium.load32(node, Node.header);
    const branch = branchOf(header);
    expect(depthOf(header) >= depth && branch < 2 * KEY_MAX_BYTES, "a node has an impossible depth");
    let first = NULL;
    let children = 0;
    for (let slot: Offset = Node.endChild; slot < Node.bytes; slot += 4) {
      const child = medium.load32(node, slot);
      if (child === 0) continue;
      const leaf = checkChild(child, branch + 1, level + 1);
      expect(slotFor(leaves.keyOf(leaf, childKey), branch) === slot, "a key hangs from the wrong slot");
      if (children++ === 0) first = leaf;
      else expect(firstDifference(leaves.keyOf(first, firstKey), childKey) === branch, "keys disagree on a prefix");
    }
    expect(children >= 2, "a node has fewer than two children");
    expect(header === makeHeader(depthOf(header), branch, childKey), "a node stores the wrong prefix");
    shape.nodes++;
    if (depthOf(header) > depth) shape.staleHeaders++;
    return first;
  }

  const root = medium.loadFixed(Region.indexRoot);
  if (root !== 0) checkChild(root, 0, 0);
  return shape;
}

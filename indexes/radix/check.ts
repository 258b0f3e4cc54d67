/** The full check of a radix tree's invariants, which WORT and the adaptive trees share. */
import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { NULL, type Ref } from "../../base/units.js";
import type { Auditor, Leaves, Shape } from "../index.js";
import { type Child, leafOf } from "./child.js";
import type { TreeView } from "./view.js";

export function checkTree(tree: TreeView, leaves: Leaves, auditor: Auditor): Shape {
  const shape = { nodes: 0, leaves: 0, staleHeaders: 0, leafDepthMax: 0, leafDepthSum: 0 };
  const firstKey = new Slice();
  const childKey = new Slice();

  /**
   * Returns the first leaf below `child`. All leaves below it share a prefix, so the caller needs to check only that
   * one.
   */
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
    const branch = tree.branchOf(node);
    expectIntact(tree.depthOf(node) >= depth && branch < tree.positionLimit, "a node has an impossible depth");
    const edges = tree.edgesOf(node);
    expectIntact(edges.length >= 2, "a node has fewer than two children");
    let first = NULL;
    for (const [symbol, child] of edges) {
      const leaf = checkChild(child, branch + 1, level + 1);
      expectIntact(tree.symbolAt(leaves.keyOf(leaf, childKey), branch) === symbol, "a key hangs from the wrong slot");
      if (first === NULL) first = leaf;
      else
        expectIntact(
          tree.firstDifference(leaves.keyOf(first, firstKey), childKey) === branch,
          "keys disagree on a prefix",
        );
    }
    expectIntact(tree.storesPrefixOf(node, childKey), "a node stores the wrong prefix");
    shape.nodes++;
    if (tree.depthOf(node) > depth) shape.staleHeaders++;
    return first;
  }

  if (tree.root !== 0) checkChild(tree.root, 0, 0);
  return shape;
}

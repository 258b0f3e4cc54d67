/** The scan of a radix tree in key order, which WORT and the adaptive trees share. */
import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import type { Ref } from "../../base/units.js";
import { expectAdvanced } from "../bounds.js";
import type { Leaves } from "../index.js";
import { type Child, leafOf } from "./child.js";
import type { Edge, TreeView } from "./view.js";

/** `Index.scan` for a radix tree. The cursor is the key to start at. */
export function scanTree(
  tree: TreeView,
  leaves: Leaves,
  cursor: Uint8Array,
  limit: number,
  visit: (leaf: Ref) => void,
): Uint8Array | undefined {
  if (tree.root === 0) return undefined;
  const from = Slice.of(cursor);
  const nearest = leaves.keyOf(nearestLeaf(tree, from), new Slice());
  const position = tree.firstDifference(from, nearest);
  let room = limit;
  let next: Uint8Array | undefined;

  // Both return whether to go on.
  function visitAll(child: Child, above: number): boolean {
    if (child > 0) {
      const branch = tree.branchOf(child as Ref);
      return edgesBelow(tree, child as Ref, above).every(([, below]) => visitAll(below, branch));
    }
    if (room-- > 0) visit(leafOf(child));
    else next = leaves.keyOf(leafOf(child), new Slice()).toBuffer();
    return next === undefined;
  }

  function visitFrom(child: Child, above: number): boolean {
    // All keys below this child have the same symbol as `nearest` at `position`. So all are before `from`, or none is.
    if (child < 0 || tree.branchOf(child as Ref) > position) {
      return tree.symbolAt(nearest, position) < tree.symbolAt(from, position) || visitAll(child, above);
    }
    const branch = tree.branchOf(child as Ref);
    const own = tree.symbolAt(from, branch);
    const edges = edgesBelow(tree, child as Ref, above);
    return edges.every(([symbol, below]) => symbol < own || (symbol === own ? visitFrom : visitAll)(below, branch));
  }

  visitFrom(tree.root, -1);
  return expectAdvanced(cursor, limit, next);
}

/** A leaf that shares as long a prefix with `key` as any does. */
function nearestLeaf(tree: TreeView, key: Slice): Ref {
  let child = tree.root;
  for (let above = -1; child > 0; ) {
    const edges = edgesBelow(tree, child as Ref, above);
    above = tree.branchOf(child as Ref);
    const own = tree.symbolAt(key, above);
    [, child] = edges.find(([symbol]) => symbol === own) ?? edges[0];
  }
  return leafOf(child);
}

/** The edges of a node whose parent branches at `above`. Its checks make every descent end at a leaf. */
function edgesBelow(tree: TreeView, node: Ref, above: number): Edge[] {
  const branch = tree.branchOf(node);
  expectIntact(branch > above && branch < tree.positionLimit, "a node has an impossible depth");
  const edges = tree.edgesOf(node);
  expectIntact(
    edges.length > 0 && edges.every(([symbol], nth) => symbol !== edges[nth + 1]?.[0]),
    "a node has no child, or two for one symbol",
  );
  return edges;
}

import { Slice } from "../../pmem/bytes.js";
import type { Ref } from "../../pmem/units.js";
import type { Leaves } from "../index.js";
import { type Child, leafOf } from "./child.js";
import type { TreeView } from "./view.js";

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
  function visitAll(child: Child): boolean {
    if (child > 0) return tree.edgesOf(child as Ref).every(([, below]) => visitAll(below));
    if (room-- > 0) visit(leafOf(child));
    else next = leaves.keyOf(leafOf(child), new Slice()).toBuffer();
    return next === undefined;
  }

  function visitFrom(child: Child): boolean {
    // All keys below this agree with the nearest where `from` leaves it, so they fall on one side of `from`.
    if (child < 0 || tree.branchOf(child as Ref) > position) {
      return tree.symbolAt(nearest, position) < tree.symbolAt(from, position) || visitAll(child);
    }
    const own = tree.symbolAt(from, tree.branchOf(child as Ref));
    const edges = tree.edgesOf(child as Ref);
    return edges.every(([symbol, below]) => symbol < own || (symbol === own ? visitFrom(below) : visitAll(below)));
  }

  visitFrom(tree.root);
  return next;
}

/** A leaf that shares as long a prefix with `key` as any does. */
function nearestLeaf(tree: TreeView, key: Slice): Ref {
  let child = tree.root;
  while (child > 0) {
    const own = tree.symbolAt(key, tree.branchOf(child as Ref));
    const edges = tree.edgesOf(child as Ref);
    [, child] = edges.find(([symbol]) => symbol === own) ?? edges[0];
  }
  return leafOf(child);
}

/**
 * The wB+Tree of "Persistent B+-Trees in Non-Volatile Main Memory", with slot array and bitmap. All of its nodes are
 * persistent and have one format, which slotted-nodes.ts draws. A start has nothing to rebuild.
 */
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Index, IndexKind, Leaves } from "../../index.js";
import { bitmappedBytes } from "./bitmap-nodes.js";
import { type Capacities, MINIATURE, NodeClass, nodeSizesOf, Parts } from "./parts.js";
import { Reshaper } from "./reshaper.js";
import { SearchKey } from "./search-key.js";
import { SlottedNodes } from "./slotted-nodes.js";
import { BTree } from "./tree.js";

/** The slot array is one line. */
export const wbtree: IndexKind = { ...kindOf({ leafNode: 63, innerNode: 63 }), miniature: kindOf(MINIATURE) };

function kindOf({ leafNode, innerNode }: Capacities): IndexKind {
  return {
    isOrdered: true,
    nodeSizes: nodeSizesOf(bitmappedBytes(leafNode), bitmappedBytes(innerNode)),
    open(heap: Heap, leaves: Leaves): Index {
      const nodesOf = (nodeClass: NodeClass, capacity: number): SlottedNodes =>
        new SlottedNodes(heap, heap.classes.nodes[nodeClass], capacity, new SearchKey(heap.medium, leaves));
      const parts = new Parts(
        heap,
        leaves,
        nodesOf(NodeClass.leafNode, leafNode),
        nodesOf(NodeClass.innerNode, innerNode),
      );
      return new BTree(parts, new Reshaper(parts));
    },
  };
}

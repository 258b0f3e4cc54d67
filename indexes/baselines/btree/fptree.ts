/**
 * The tree of "FPTree: A Hybrid SCM-DRAM Persistent and Concurrent B-Tree for Storage Class Memory". Its leaf nodes are
 * in fingerprinted-nodes.ts. Its inner nodes, in sorted-nodes.ts, are volatile: only the allocation of their blocks is
 * durable, and a start builds new inner nodes in those blocks.
 */

import type { Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Index, IndexKind, Leaves } from "../../index.js";
import { bitmappedBytes } from "./bitmap-nodes.js";
import { FingerprintedNodes } from "./fingerprinted-nodes.js";
import { BulkLoader, rootAtOnlyLeafNode } from "./loader.js";
import { countedBytes } from "./node.js";
import { type Capacities, MINIATURE, NodeClass, nodeSizesOf, Parts } from "./parts.js";
import { Reshaper } from "./reshaper.js";
import { SortedNodes } from "./sorted-nodes.js";
import { BTree } from "./tree.js";

/** The fingerprints and the bitmap are one line, a leaf node is 1 KiB, and an inner node 4 KiB. */
export const fptree: IndexKind = { ...kindOf({ leafNode: 56, innerNode: 254 }), miniature: kindOf(MINIATURE) };

function kindOf({ leafNode, innerNode }: Capacities): IndexKind {
  return {
    isOrdered: true,
    nodeSizes: nodeSizesOf(bitmappedBytes(leafNode), countedBytes(innerNode)),
    open(heap: Heap, leaves: Leaves): Index {
      const leafNodes = new FingerprintedNodes(heap, heap.classes.nodes[NodeClass.leafNode], leafNode);
      const parts = new Parts(heap, leaves, leafNodes, new SortedNodes(heap, innerNode));
      return new BTree(parts, new Reshaper(parts));
    },
    recover: (heap: Heap): void => recover(heap, new SortedNodes(heap, innerNode)),
  };
}

function recover(heap: Heap, innerNodes: SortedNodes): void {
  const blocks = takenBlocksOf(heap, innerNodes.sizeClass);
  if (blocks.length === 0) {
    rootAtOnlyLeafNode(heap);
    return;
  }
  const loader = new BulkLoader(heap, innerNodes, blocks.length, (nth) => blocks[nth]);
  loader.loadFromList();
  for (const spare of blocks.slice(loader.used)) {
    heap.free(spare);
    heap.commitWithoutWord();
  }
}

function takenBlocksOf({ metadata, geometry }: Heap, sizeClass: SizeClass): Ref[] {
  const blocks: Ref[] = [];
  for (let span = geometry.firstHeapPage; span + sizeClass.spanPages <= geometry.pageCount; span++) {
    if (metadata.classIdAt(span) !== sizeClass.id) continue;
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++)
      if (metadata.isTaken(span, slot)) blocks.push(metadata.blockAt(sizeClass, span, slot));
  }
  return blocks;
}

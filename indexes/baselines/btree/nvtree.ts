/**
 * The tree of "NV-Tree: Reducing Consistency Cost for NVM-based Single Level Systems". Its leaf nodes are in
 * appended-nodes.ts. Its inner nodes, in sorted-nodes.ts, are volatile and lie one after another in a single block.
 *
 * An inner node never splits. When a parent of leaf nodes is full, all inner nodes are built again in a new block, with
 * those parents half empty. One store to the anchor commits the block, and a start finds it there.
 */

import { expectIntact } from "../../../base/errors.js";
import { BASE, type Length, NULL, type Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import { Size } from "../../../pmem/layout.js";
import { largeNodeBytes } from "../../bounds.js";
import type { Auditor, Index, IndexKind, Leaves } from "../../index.js";
import { AppendedNodes } from "./appended-nodes.js";
import { BulkLoader, innerNodesFor, leafNodeCount, rootAtOnlyLeafNode } from "./loader.js";
import { Anchor, countedBytes, levelOf, Node, nthEntry, refIn, rootOf, stage32 } from "./node.js";
import { type Capacities, MINIATURE, NodeClass, nodeSizesOf, Parts } from "./parts.js";
import { Reshaper } from "./reshaper.js";
import type { SearchKey } from "./search-key.js";
import { SortedNodes } from "./sorted-nodes.js";
import { BTree } from "./tree.js";

/** The block is replaced by a smaller one when it is this many times too large. */
const SLACK_MAX = 4;

/** A leaf node is 1 KiB, and an inner node 4 KiB. */
export const nvtree: IndexKind = { ...kindOf({ leafNode: 62, innerNode: 254 }), miniature: kindOf(MINIATURE) };

function kindOf({ leafNode, innerNode }: Capacities): IndexKind {
  return {
    isOrdered: true,
    nodeSizes: nodeSizesOf(countedBytes(leafNode), countedBytes(innerNode)),
    open(heap: Heap, leaves: Leaves): Index {
      const leafNodes = new AppendedNodes(heap, heap.classes.nodes[NodeClass.leafNode], leafNode);
      const innerNodes = new SortedNodes(heap, innerNode);
      const parts = new Parts(heap, leaves, leafNodes, innerNodes);
      return new BTree(parts, new Rebuilder(parts, innerNodes));
    },
    recover(heap: Heap): void {
      const block = blockOf(heap);
      if (block === NULL) rootAtOnlyLeafNode(heap);
      else loaderIn(heap, new SortedNodes(heap, innerNode), block, largeNodeBytes(heap, block)).loadFromList();
    },
  };
}

class Rebuilder extends Reshaper {
  protected override readonly hasBlockForEachNode: boolean = false;

  constructor(
    parts: Parts,
    private readonly innerNodes: SortedNodes,
  ) {
    super(parts);
  }

  override mergeAfterRemoval(leafNode: Ref, searchKey: SearchKey): void {
    const { heap } = this;
    const before = leafNodeCount(heap);
    super.mergeAfterRemoval(leafNode, searchKey);
    if (leafNodeCount(heap) === before || blockOf(heap) === NULL) return;
    // If there is no room for the smaller block, a later merge tries again.
    if (SLACK_MAX * heap.classes.largeNode.pagesFor(this.bytesNeeded) <= pagesOf(heap, blockOf(heap)))
      this.resizeInnerNodes();
  }

  override relocate(block: Ref): void {
    if (block === blockOf(this.heap)) this.rebuild();
    else super.relocate(block);
  }

  override auditInnerNode(node: Ref, auditor: Auditor): void {
    const { heap } = this;
    const block = blockOf(heap);
    if (node === rootOf(this.medium)) auditor.node(block);
    const pagesAfterStart = heap.geometry.pageOf(node) - heap.geometry.pageOf(block);
    expectIntact(
      pagesAfterStart >= 0 && pagesAfterStart < pagesOf(heap, block),
      "an inner node lies outside its block",
    );
  }

  protected override resizeInnerNodes(): Shortage | undefined {
    const { heap, bytesNeeded: bytes } = this;
    const sizeClass = heap.classes.largeNode;
    if (sizeClass.pagesFor(bytes) > heap.geometry.longestRunPages) return { sizeClass, bytes, count: 0 };
    const shortage = heap.request(sizeClass, bytes);
    if (shortage === undefined) this.rebuild();
    return shortage;
  }

  /** A node's place stays unused until the next rebuild. The block is freed with the last inner node. */
  protected override release(node: Ref): void {
    const { heap, medium } = this;
    if (node !== rootOf(medium) || levelOf(medium, node) > 1) return;
    heap.free(blockOf(heap));
    stage32(heap, BASE, Anchor.block, NULL);
  }

  private get bytesNeeded(): Length {
    const { capacity, sizeClass } = this.innerNodes;
    return innerNodesFor(leafNodeCount(this.heap), capacity >> 1, capacity) * sizeClass.blockBytes;
  }

  /**
   * Builds the inner nodes in a block that has been reserved. It reads the old inner nodes, not the list of leaf nodes.
   */
  private rebuild(): void {
    const { heap } = this;
    const old = blockOf(heap);
    const root = rootOf(this.medium);
    const block = heap.take(heap.classes.largeNode);
    const loader = loaderIn(heap, this.innerNodes, block, pagesOf(heap, block) * Size.page);
    if (old === NULL) loader.add(root, Node.bound, root);
    else this.loadBelow(root, levelOf(this.medium, root), loader);
    loader.publish();
    if (old !== NULL) heap.free(old);
    heap.commit(BASE, Anchor.block, block);
  }

  private loadBelow(node: Ref, level: number, loader: BulkLoader): void {
    this.verify(node, level);
    for (let rank = 0, size = this.innerNodes.size(node); rank < size; rank++) {
      const child = refIn(this.medium, node, nthEntry(rank));
      if (level <= 1) loader.add(node, nthEntry(rank), child);
      else this.loadBelow(child, level - 1, loader);
    }
  }
}

function blockOf({ medium }: Heap): Ref {
  return medium.loadFixed(Anchor.block) as Ref;
}

function pagesOf({ metadata, geometry }: Heap, block: Ref): number {
  return metadata.pagesIn(geometry.pageOf(block));
}

function loaderIn(heap: Heap, innerNodes: SortedNodes, block: Ref, blockBytes: Length): BulkLoader {
  const { geometry } = heap;
  const nodeBytes = innerNodes.sizeClass.blockBytes;
  const places = Math.floor(blockBytes / nodeBytes);
  return new BulkLoader(heap, innerNodes, places, (nth) => geometry.refAt(geometry.pageOf(block), nth * nodeBytes));
}

/** Builds all the volatile inner nodes of an NVTree or an FPTree in one pass over the leaf nodes. */
import { expectIntact } from "../../../base/errors.js";
import { BASE, NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import { levelWidths } from "../../../pmem/layout.js";
import { Anchor, firstLeafNode, Node, nextOf } from "./node.js";
import { NodeClass } from "./parts.js";
import type { SortedNodes } from "./sorted-nodes.js";

/**
 * How many inner nodes each level has, from the lowest up, if the lowest have `fill` entries and the others are full.
 */
function widthsOf(leafNodes: number, fill: number, capacity: number): number[] {
  expectIntact(leafNodes > 0, "a tree has inner nodes and no leaf node");
  return levelWidths(Math.ceil(leafNodes / fill), capacity);
}

export function innerNodesFor(leafNodes: number, fill: number, capacity: number): number {
  return widthsOf(leafNodes, fill, capacity).reduce((sum, width) => sum + width);
}

export function leafNodeCount({ metadata, classes }: Heap): number {
  return metadata.takenOf(classes.nodes[NodeClass.leafNode]);
}

/**
 * It writes the nodes to the blocks that it is given. It makes the lowest inner nodes half full, or fuller if there are
 * too few blocks. The blocks of any earlier tree over the same leaf nodes are enough.
 */
export class BulkLoader {
  /** How many of the places it has used. */
  used: number = 0;
  private readonly fill: number;
  /** For each level from 1 on, the node that is being filled. */
  private readonly open: Ref[];

  constructor(
    private readonly heap: Heap,
    private readonly nodes: SortedNodes,
    private readonly placeCount: number,
    private readonly placeAt: (nth: number) => Ref,
  ) {
    const leafNodes = leafNodeCount(heap);
    const { capacity } = nodes;
    let fill = capacity >> 1;
    while (fill <= capacity && innerNodesFor(leafNodes, fill, capacity) > placeCount) fill++;
    expectIntact(fill <= capacity, "a tree has too few inner nodes for its leaf nodes");
    this.fill = fill;
    this.open = widthsOf(leafNodes, fill, capacity).map(() => NULL);
  }

  /** Adds the next leaf node, with an entry whose key is that node's lower bound. */
  add(from: Ref, fromEntry: Offset, leafNode: Ref): void {
    this.addAt(1, from, fromEntry, leafNode);
  }

  /** Makes the top new node the root of the tree. */
  publish(): void {
    this.nodes.link(BASE, Anchor.root, this.open[this.open.length - 1]);
  }

  /** Rebuilds from the list of leaf nodes, which every start must do. It reads one cache line of each leaf node. */
  loadFromList(): void {
    const { medium, metadata, classes } = this.heap;
    let node = firstLeafNode(medium);
    for (let left = leafNodeCount(this.heap); left > 0; left--) {
      expectIntact(metadata.hasBlockAt(classes.nodes[NodeClass.leafNode], node), "the list of leaf nodes is broken");
      this.add(node, Node.bound, node);
      node = nextOf(medium, node);
    }
    expectIntact(node === NULL, "the list of leaf nodes is too long");
    this.publish();
  }

  private addAt(level: number, from: Ref, fromEntry: Offset, child: Ref): void {
    const { nodes, open } = this;
    let node = open[level - 1];
    if (node === NULL || nodes.size(node) === (level === 1 ? this.fill : nodes.capacity)) {
      expectIntact(this.used < this.placeCount, "a tree has more leaf nodes than their count");
      node = this.placeAt(this.used++);
      open[level - 1] = node;
      this.heap.medium.store32(node, Node.level, level);
      nodes.clear(node);
      if (level < open.length) this.addAt(level + 1, from, fromEntry, node);
    }
    nodes.append(node, from, fromEntry, child);
  }
}

/** Recovers a tree that has no block for inner nodes, and so has at most one leaf node. */
export function rootAtOnlyLeafNode(heap: Heap): void {
  const { medium, metadata, classes } = heap;
  const node = firstLeafNode(medium);
  const isSound = node === NULL || metadata.hasBlockAt(classes.nodes[NodeClass.leafNode], node);
  expectIntact(isSound && leafNodeCount(heap) === (node === NULL ? 0 : 1), "a tree has lost its inner nodes");
  medium.storeFixed(Anchor.root, node);
}

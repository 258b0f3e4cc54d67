/**
 * ART+CoW: an adaptive radix tree that changes a NODE4, a NODE16 or a compressed path by copying that one node, and
 * then swapping its parent's slot.
 */

import type { Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { Index, IndexKind, Leaves } from "../index.js";
import { Kind, NODE_SIZES } from "./nodes.js";
import { AdaptiveTree } from "./tree.js";

class ArtCow extends AdaptiveTree {
  protected copies(kind: Kind): boolean {
    return kind <= Kind.node16;
  }

  protected shorten(node: Ref, header: number): Ref {
    const copy = this.nodes.build(this.nodes.kindOf(node), header, this.nodes.read(node, this.edges));
    this.heap.free(node);
    return copy;
  }

  protected lengthen(node: Ref, header: number): Ref {
    return this.hasRoom(this.nodes.kindOf(node)) ? this.shorten(node, header) : node;
  }
}

export const artCow: IndexKind = {
  isOrdered: true,
  nodeSizes: NODE_SIZES,
  open: (heap: Heap, leaves: Leaves): Index => new ArtCow(heap, leaves),
};

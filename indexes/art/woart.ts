/**
 * WOART: an adaptive radix tree that changes every node in place, and copies one only to resize it. Its compressed
 * paths split and merge as WORT's do.
 */

import type { Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { Index, IndexKind, Leaves } from "../index.js";
import { Field, NODE_SIZES } from "./nodes.js";
import { AdaptiveTree } from "./tree.js";

class Woart extends AdaptiveTree {
  protected copies(): boolean {
    return false;
  }

  /** The header is stale from here until the parent's slot commits. */
  protected shorten(node: Ref, header: number): Ref {
    this.medium.commit32(node, Field.header, header);
    this.medium.flush(node, Field.header, 4);
    return node;
  }

  protected lengthen(node: Ref): Ref {
    return node;
  }
}

export const woart: IndexKind = {
  isOrdered: true,
  nodeSizes: NODE_SIZES,
  open: (heap: Heap, leaves: Leaves): Index => new Woart(heap, leaves),
};

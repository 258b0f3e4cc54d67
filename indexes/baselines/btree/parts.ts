/** The sizes and the objects from which one of the three B-trees is put together. */

import type { Length, Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Leaves } from "../../index.js";
import type { InnerFormat, LeafFormat } from "./formats.js";
import { Listing } from "./listing.js";
import { refIn } from "./node.js";
import { SearchKey } from "./search-key.js";
import { SEPARATOR_SIZES, Separators } from "./separators.js";

/** How many entries a node has room for. */
export interface Capacities {
  readonly leafNode: number;
  readonly innerNode: number;
}

/** With these capacities, a few dozen keys make a tree of three levels. */
export const MINIATURE: Capacities = { leafNode: 4, innerNode: 6 };

/** Positions in `heap.classes.nodes`. */
export const enum NodeClass {
  leafNode,
  innerNode,
  separators,
}

export function nodeSizesOf(leafNodeBytes: Length, innerNodeBytes: Length): Length[] {
  return [leafNodeBytes, innerNodeBytes, ...SEPARATOR_SIZES];
}

/** Each thread has its own. */
export class Parts {
  readonly separators: Separators;

  constructor(
    readonly heap: Heap,
    readonly leaves: Leaves,
    readonly leafNodes: LeafFormat,
    readonly innerNodes: InnerFormat,
  ) {
    const classes = heap.classes.nodes.slice(NodeClass.separators, NodeClass.separators + SEPARATOR_SIZES.length);
    this.separators = new Separators(heap, classes);
  }

  formatAt(level: number): LeafFormat | InnerFormat {
    return level === 0 ? this.leafNodes : this.innerNodes;
  }

  childAt(innerNode: Ref, rank: number): Ref {
    return refIn(this.heap.medium, innerNode, this.innerNodes.entryAt(innerNode, rank));
  }

  newSearchKey(): SearchKey {
    return new SearchKey(this.heap.medium, this.leaves);
  }

  newListing(): Listing {
    return new Listing(this.newSearchKey());
  }
}

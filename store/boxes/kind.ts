/** Which FBR-tree the store uses for boxes, and the size classes of its nodes. */

import { expectIntact } from "../../base/errors.js";
import type { Length } from "../../base/units.js";
import type { Anchor, Form } from "../../indexes/fbr/anchor.js";
import { DIMENSIONS_MAX } from "../../indexes/fbr/box.js";
import { InPlace } from "../../indexes/fbr/in-place.js";
import { Layout, Nodes } from "../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../indexes/fbr/rebalancer.js";
import type { IndexKind } from "../../indexes/index.js";
import { Heap, type ReuseObserver } from "../../pmem/heap/heap.js";
import type { HeldSpans } from "../../pmem/heap/held-spans.js";
import { atBothEnds, type SizeClass } from "../../pmem/heap/size-classes.js";
import type { Geometry } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";

/** A variant of the FBR-tree. Any variant can work on a tree that another has created. */
export interface BoxKind {
  /** How many entries a node of a new tree holds. It is at most that of `SERVER_BOX_KIND`. */
  readonly capacity: number;
  readonly rebalancing: Rebalancing;
}

/** The capacity fixes the sizes of the nodes' classes, so it is part of the pool's format. */
export const SERVER_BOX_KIND: BoxKind = { capacity: 24, rebalancing: InPlace };

export const DEFAULT_DIMENSIONS = 2;

/** One class for each number of dimensions. They are the last node classes of a heap, with any key index. */
export const BOX_NODE_SIZES: readonly Length[] = Array.from(
  { length: DIMENSIONS_MAX },
  (_, nth) => new Layout({ dimensions: nth + 1, capacity: SERVER_BOX_KIND.capacity }).bytes,
);

export function boxClassesOf({ classes }: Pick<Heap, "classes">): readonly SizeClass[] {
  return classes.nodes.slice(-DIMENSIONS_MAX);
}

export function nodesOf(heap: Heap, { dimensions, capacity }: Form): Nodes {
  return new Nodes(heap, boxClassesOf(heap)[dimensions - 1], { dimensions, capacity });
}

export function checkAnchor(anchor: Anchor): void {
  const isPossible = Layout.allows(anchor) && anchor.capacity <= SERVER_BOX_KIND.capacity;
  expectIntact(isPossible || !anchor.hasTree, "its tree of boxes has an impossible form");
  expectIntact(
    Number.isSafeInteger(anchor.lastStamp) && anchor.lastStamp >= 0,
    "its tree of boxes has an impossible stamp",
  );
}

/** A pool's heap has classes for the nodes of both its indexes. */
export function heapOver(
  medium: Medium,
  geometry: Geometry,
  indexKind: IndexKind,
  observer: ReuseObserver,
  held?: HeldSpans,
): Heap {
  return new Heap(medium, geometry, atBothEnds(indexKind.nodeSizes, BOX_NODE_SIZES), observer, held);
}

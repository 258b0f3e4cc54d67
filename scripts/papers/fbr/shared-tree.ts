/** One tree that several threads share, each through a fixture of its own. */

import { invariant } from "../../../base/errors.js";
import type { Box } from "../../../indexes/fbr/box.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import { Nodes } from "../../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../../indexes/fbr/rebalancer.js";
import type { Mapping } from "../../../pmem/mapping.js";
import { Mutex } from "../../../store/sync/mutex.js";
import { heapFor } from "../../bench/boxes/bare-tree.js";
import type { Scale } from "../harness/experiment.js";
import { Latches, type SharedLatches } from "../harness/latches.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { LatchedNodes, LatchedSplits } from "./crabbing.js";
import type { Boxes } from "./datasets.js";
import { memoryFor, TreeFixture } from "./fixture.js";
import type { Queries } from "./queries.js";

export const SEARCH_MODES = ["lock-free", "shared locks"] as const;
export type SearchMode = (typeof SEARCH_MODES)[number];

/**
 * Three commit words as in the paper, with 30 bits left for the version. The paper's 183 entries leave only 7 bits, and
 * a descheduled thread can miss the 128 changes that wrap such a version.
 */
const CAPACITY = 160;

export interface SharedTree {
  readonly searching: SearchMode;
  readonly mapping: Mapping;
  readonly boxes: Boxes;
  readonly queries: Queries;
  readonly writeLock: SharedArrayBuffer;
  readonly latches: SharedLatches;
  /** How many of the boxes are in the tree. It changes under the write lock. */
  readonly loaded: Int32Array;
}

/** The boxes that a tree starts with: a tenth of `--keys`, and more than one leaf holds. */
export function loadedCount({ keys }: Scale): number {
  return Math.max(CAPACITY + 1, Math.ceil(keys / 10));
}

/** The tree starts with the first `queries.known` boxes. Call `check` after the threads have finished. */
export function createSharedTree(
  searching: SearchMode,
  boxes: Boxes,
  queries: Queries,
): { tree: SharedTree; check(): void } {
  const memory = memoryFor(boxes.count);
  const fixture = TreeFixture.empty(memory, boxes, "in place", CAPACITY);
  fixture.load(0, queries.known);
  const loaded = new Int32Array(new SharedArrayBuffer(4)).fill(queries.known);
  const latches = Latches.share(memory.geometry, fixture.nodes.layout.bytes);
  return {
    tree: { searching, mapping: memory.mapping, boxes, queries, writeLock: Mutex.share(), latches, loaded },
    check: (): void => void fixture.check(loaded[0]),
  };
}

export function openSharedTree(tree: SharedTree): SharedTreeFixture {
  const { medium, geometry } = new PoolMemory(tree.mapping);
  const form = { dimensions: tree.boxes.dimensions, capacity: CAPACITY };
  const heap = heapFor(form, medium, geometry);
  return tree.searching === "lock-free"
    ? new SharedTreeFixture(new Nodes(heap, heap.classes.nodes[0], form), InPlace, tree)
    : new LatchedTreeFixture(new LatchedNodes(heap, form, new Latches(tree.latches)), tree);
}

/** As in the server, a search takes the write lock only if writers keep changing what it reads. */
export class SharedTreeFixture extends TreeFixture {
  private readonly lock: Mutex;

  constructor(
    nodes: Nodes,
    rebalancing: Rebalancing,
    private readonly shared: SharedTree,
  ) {
    super(nodes, rebalancing, shared.boxes);
    this.lock = new Mutex(shared.writeLock);
  }

  insertNext(): void {
    this.lock.acquire();
    invariant(this.shared.loaded[0] < this.shared.boxes.count, "the boxes have run out");
    this.insert(this.shared.loaded[0]++);
    this.lock.release();
  }

  protected override search(query: Box): void {
    if (this.tree.search(query)) return;
    this.lock.acquire();
    super.search(query);
    this.lock.release();
  }
}

class LatchedTreeFixture extends SharedTreeFixture {
  constructor(
    private readonly latched: LatchedNodes,
    shared: SharedTree,
  ) {
    super(latched, LatchedSplits, shared);
  }

  override insert(nth: number): void {
    super.insert(nth);
    this.latched.releaseLeaf();
  }

  protected override search(query: Box): void {
    while (!this.latched.search(query, this.finds));
  }
}

/** One tree for several threads, each of which opens a rig on it. */
import type { Box } from "../../../indexes/fbr/box.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import { Nodes } from "../../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../../indexes/fbr/rebalancer.js";
import { invariant } from "../../../pmem/errors.js";
import type { Mapping } from "../../../pmem/mapping.js";
import { TreeLock } from "../../../store/tree-lock.js";
import { heapFor } from "../../bench/boxes/bare-tree.js";
import type { Scale } from "../harness/experiment.js";
import { Latches, type SharedLatches } from "../harness/latches.js";
import { Memory } from "../harness/workbench.js";
import { LatchedNodes, LatchedSplits } from "./crabbing.js";
import type { Boxes } from "./datasets.js";
import type { Queries } from "./queries.js";
import { memoryFor, Rig } from "./rig.js";

export const SEARCHES = ["lock-free", "shared locks"] as const;
export type Searching = (typeof SEARCHES)[number];

/**
 * The paper's three commit words, with 30 bits left for the version. Its 183 entries leave 7, and a thread that is off
 * the processor can miss 128 changes.
 */
const CAPACITY = 160;

export interface SharedTree {
  readonly searching: Searching;
  readonly mapping: Mapping;
  readonly boxes: Boxes;
  readonly queries: Queries;
  readonly writersLock: SharedArrayBuffer;
  readonly latches: SharedLatches;
  /** How many of the boxes are in the tree. It changes under the writers' lock. */
  readonly loaded: Int32Array;
}

/** The boxes that a tree starts with: a tenth of `--keys`, and more than one leaf holds. */
export function loadedCount({ keys }: Scale): number {
  return Math.max(CAPACITY + 1, Math.ceil(keys / 10));
}

/** It starts with the boxes that the queries know. `check` is for when the threads are done. */
export function plant(searching: Searching, boxes: Boxes, queries: Queries): { tree: SharedTree; check(): void } {
  const memory = memoryFor(boxes.count);
  const rig = Rig.empty(memory, boxes, "in place", CAPACITY);
  rig.load(0, queries.known);
  const loaded = new Int32Array(new SharedArrayBuffer(4)).fill(queries.known);
  const latches = Latches.share(memory.geometry, rig.nodes.layout.bytes);
  return {
    tree: { searching, mapping: memory.mapping, boxes, queries, writersLock: TreeLock.share(), latches, loaded },
    check: (): void => void rig.check(loaded[0]),
  };
}

export function open(tree: SharedTree): SharedRig {
  const { medium, geometry } = new Memory(tree.mapping);
  const form = { dimensions: tree.boxes.dimensions, capacity: CAPACITY };
  const heap = heapFor(form, medium, geometry);
  return tree.searching === "lock-free"
    ? new SharedRig(new Nodes(heap, heap.classes.nodes[0], form), InPlace, tree)
    : new LatchedRig(new LatchedNodes(heap, form, new Latches(tree.latches)), tree);
}

/** As in the server, a search takes the writers' lock only if they keep overtaking it. */
export class SharedRig extends Rig {
  private readonly lock: TreeLock;

  constructor(
    nodes: Nodes,
    rebalancing: Rebalancing,
    private readonly shared: SharedTree,
  ) {
    super(nodes, rebalancing, shared.boxes);
    this.lock = new TreeLock(shared.writersLock);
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

class LatchedRig extends SharedRig {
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

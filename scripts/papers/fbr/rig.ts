/** A tree of boxes alone in a pool, and the checks of its answers. */
import { type Box, newBox } from "../../../indexes/fbr/box.js";
import { checkTree, type TreeShape } from "../../../indexes/fbr/check.js";
import { CopyOnWrite } from "../../../indexes/fbr/copy-on-write.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import type { Owners } from "../../../indexes/fbr/locator.js";
import { Nodes } from "../../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../../indexes/fbr/rebalancer.js";
import { invariant } from "../../../pmem/errors.js";
import type { Medium } from "../../../pmem/medium.js";
import { type Length, NULL, type Ref } from "../../../pmem/units.js";
import { BareTree, heapFor, OwnerList } from "../../bench/boxes/bare-tree.js";
import { readBox } from "../../bench/boxes/workload.js";
import type { Needs } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import { Memory, poolBytesFor, workbenchNeeds } from "../harness/workbench.js";
import { BOX_BYTES, type Boxes } from "./datasets.js";
import { Logged } from "./logged.js";
import { expectAnswer, type Queries } from "./queries.js";

export const SPLITS = ["in place", "copy-on-write", "logged"] as const;
export type Split = (typeof SPLITS)[number];
const REBALANCINGS: Record<Split, Rebalancing> = {
  "in place": InPlace,
  "copy-on-write": CopyOnWrite,
  logged: Logged,
};

/** The server's, and then all that one to five commit words hold. */
export const CAPACITIES: readonly number[] = [24, 55, 119, 183, 247, 311];
export const PAPER_CAPACITY = 183;

/** In nodes that are only 40% full. */
const POOL_BYTES_PER_BOX: Length = 200;
/** Hints serve removals, and there are none. */
const NO_HINTS: Owners = { leafHintOf: (): Ref => NULL, noteLeaf: (): void => {} };

export function memoryFor(boxCount: number): Memory {
  return Memory.allocate(poolBytesFor(boxCount, POOL_BYTES_PER_BOX));
}

export function rigNeeds(boxCount: number): Needs {
  return workbenchNeeds(boxCount, POOL_BYTES_PER_BOX + BOX_BYTES);
}

export class Rig {
  readonly finds: OwnerList;
  protected readonly tree: BareTree;
  private readonly box: Box;

  /** On the pool as it is. */
  constructor(
    readonly nodes: Nodes,
    rebalancing: Rebalancing,
    private readonly boxes: Boxes,
  ) {
    this.finds = new OwnerList(boxes.count);
    this.tree = new BareTree(nodes, rebalancing, NO_HINTS, this.finds);
    this.box = newBox(boxes.dimensions);
  }

  static empty(memory: Memory, boxes: Boxes, split: Split, capacity: number, medium: Medium = memory.medium): Rig {
    memory.format(0);
    const form = { dimensions: boxes.dimensions, capacity };
    const heap = heapFor(form, medium, memory.geometry);
    return new Rig(new Nodes(heap, heap.classes.nodes[0], form), REBALANCINGS[split], boxes);
  }

  insert(nth: number): void {
    this.tree.insert(readBox(this.boxes.coordinates, nth, this.box), nth);
  }

  /** Inserts `count` boxes, and returns the microseconds for each. */
  load(first: number, count: number): number {
    return nanosecondsEach(count, (nth) => this.insert(first + nth)) / 1000;
  }

  /** Answers one of the queries, and checks the answer. */
  ask(queries: Queries, nth: number): void {
    this.search(readBox(queries.coordinates, nth, this.box));
    expectAnswer(queries, nth, this.finds);
  }

  /** Returns the microseconds for each query. */
  askAll(queries: Queries, rounds: number = 1): number {
    return nanosecondsEach(rounds * queries.count, (nth) => this.ask(queries, nth % queries.count)) / 1000;
  }

  /** Verifies the tree, and that it has so many boxes. */
  check(boxCount: number): TreeShape {
    const shape = checkTree(this.nodes, { node: (): void => {}, entry: (): void => {} });
    invariant(shape.boxes === boxCount, "the tree has lost or gained boxes");
    return shape;
  }

  protected search(query: Box): void {
    invariant(this.tree.search(query), "a search was disturbed with no writer about");
  }
}

/** What the FBR-tree experiments share: a tree of boxes in its own pool, with checks of its answers. */

import { invariant } from "../../../base/errors.js";
import { type Length, NULL, type Ref } from "../../../base/units.js";
import { type Box, newBox } from "../../../indexes/fbr/box.js";
import { checkTree, type TreeShape } from "../../../indexes/fbr/check.js";
import { CopyOnWrite } from "../../../indexes/fbr/copy-on-write.js";
import { InPlace } from "../../../indexes/fbr/in-place.js";
import type { Owners } from "../../../indexes/fbr/locator.js";
import { Nodes } from "../../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../../indexes/fbr/rebalancer.js";
import type { Medium } from "../../../pmem/medium.js";
import { BareTree, heapFor, OwnerList } from "../../bench/boxes/bare-tree.js";
import { readBox } from "../../bench/boxes/workload.js";
import type { Needs } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, standaloneNeeds } from "../harness/standalone-index.js";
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

/** Entries in a node: the server's number, and then the most that one to five commit words allow. */
export const CAPACITIES: readonly number[] = [24, 55, 119, 183, 247, 311];
export const PAPER_CAPACITY = 183;

/** Enough even if the nodes are only 40% full. */
const POOL_BYTES_PER_BOX: Length = 200;
/** Only removals use hints, and these experiments remove nothing. */
const NO_HINTS: Owners = { leafHintOf: (): Ref => NULL, noteLeaf: (): void => {} };

export function memoryFor(boxCount: number): PoolMemory {
  return PoolMemory.allocate(poolBytesFor(boxCount, POOL_BYTES_PER_BOX));
}

export function fixtureNeeds(boxCount: number): Needs {
  return standaloneNeeds(boxCount, POOL_BYTES_PER_BOX + BOX_BYTES);
}

export class TreeFixture {
  readonly finds: OwnerList;
  protected readonly tree: BareTree;
  private readonly box: Box;

  /** Opens the tree that is already in the pool. */
  constructor(
    readonly nodes: Nodes,
    rebalancing: Rebalancing,
    private readonly boxes: Boxes,
  ) {
    this.finds = new OwnerList(boxes.count);
    this.tree = new BareTree(nodes, rebalancing, NO_HINTS, this.finds);
    this.box = newBox(boxes.dimensions);
  }

  static empty(
    memory: PoolMemory,
    boxes: Boxes,
    split: Split,
    capacity: number,
    medium: Medium = memory.medium,
  ): TreeFixture {
    memory.format(0);
    const form = { dimensions: boxes.dimensions, capacity };
    const heap = heapFor(form, medium, memory.geometry);
    return new TreeFixture(new Nodes(heap, heap.classes.nodes[0], form), REBALANCINGS[split], boxes);
  }

  insert(nth: number): void {
    this.tree.insert(readBox(this.boxes.coordinates, nth, this.box), nth);
  }

  /** Inserts `count` boxes, and returns the microseconds for each. */
  load(first: number, count: number): number {
    return nanosecondsEach(count, (nth) => this.insert(first + nth)) / 1000;
  }

  /** Answers one of the queries, and checks the answer. */
  runQuery(queries: Queries, nth: number): void {
    this.search(readBox(queries.coordinates, nth, this.box));
    expectAnswer(queries, nth, this.finds);
  }

  /** Returns the microseconds for each query. */
  runQueries(queries: Queries, rounds: number = 1): number {
    return nanosecondsEach(rounds * queries.count, (nth) => this.runQuery(queries, nth % queries.count)) / 1000;
  }

  /** Verifies the tree, and that it has `boxCount` boxes. */
  check(boxCount: number): TreeShape {
    const shape = checkTree(this.nodes, { node: (): void => {}, entry: (): void => {} });
    invariant(shape.boxes === boxCount, "the tree has lost or gained boxes");
    return shape;
  }

  protected search(query: Box): void {
    invariant(this.tree.search(query), "a search was disturbed with no writer about");
  }
}

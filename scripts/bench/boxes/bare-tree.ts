/** An FBR-tree without a store, whose owners are plain numbers. Every insertion commits through the heap's intent. */
import { invariant } from "../../../base/errors.js";
import type { Ref } from "../../../base/units.js";
import type { Form } from "../../../indexes/fbr/anchor.js";
import type { Box } from "../../../indexes/fbr/box.js";
import type { Owners } from "../../../indexes/fbr/locator.js";
import { Layout, type Nodes } from "../../../indexes/fbr/nodes.js";
import type { Rebalancing } from "../../../indexes/fbr/rebalancer.js";
import { Position, Search, type SearchResults, START, Verdict } from "../../../indexes/fbr/search.js";
import { FbrTree } from "../../../indexes/fbr/tree.js";
import { Heap } from "../../../pmem/heap/heap.js";
import type { Geometry } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import { privateWords } from "../../../store/sync/shared-words.js";
import { Versions } from "../../../store/sync/versions.js";

const VISITS_MAX = 1_000_000_000;

/** A heap whose only class of nodes is the tree's. */
export function heapFor(form: Form, medium: Medium, geometry: Geometry): Heap {
  return new Heap(medium, geometry, [new Layout(form).bytes], new Versions(privateWords()));
}

export class BareTree {
  private readonly tree: FbrTree;
  private readonly reader: Search;
  private readonly end: Position = new Position();

  constructor(nodes: Nodes, rebalancing: Rebalancing, owners: Owners, finds: SearchResults) {
    this.tree = new FbrTree(nodes, owners, rebalancing);
    this.reader = new Search(nodes, finds);
  }

  insert(box: Box, owner: number): void {
    const { tree } = this;
    invariant(tree.prepare(box) === undefined, "a box found no room");
    tree.stageInsert(box, owner as Ref);
    tree.nodes.heap.commitStaged();
  }

  /** Replaces the results, in one step. False if concurrent writes kept the search from finishing. */
  search(query: Box): boolean {
    this.reader.finds.rewind(0);
    return this.reader.step(query, START, this.end, VISITS_MAX) === Verdict.finished;
  }
}

export class OwnerList implements SearchResults {
  count: number = 0;
  readonly owners: Int32Array;

  constructor(room: number) {
    this.owners = new Int32Array(room);
  }

  accept(owner: Ref): boolean {
    this.owners[this.count++] = owner;
    return true;
  }

  rewind(count: number): void {
    this.count = count;
  }
}

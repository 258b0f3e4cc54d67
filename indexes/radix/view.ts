/** The interface through which scan.ts and check.ts read any radix tree. */
import type { Slice } from "../../base/bytes.js";
import type { Ref } from "../../base/units.js";
import type { Child } from "./child.js";

/** A child, and the symbol of a key that leads to it. The end of a key is the symbol -1. */
export type Edge = readonly [symbol: number, child: Child];

/** A radix tree with path compression, whatever the size of its symbols and the layout of its nodes. */
export interface TreeView {
  readonly root: Child;
  /** Greater than the position of every symbol of every key. */
  readonly positionLimit: number;
  depthOf(node: Ref): number;
  /** The position of the symbol that picks a node's child. */
  branchOf(node: Ref): number;
  /** In the order of their symbols. Throws `DamagedPoolError` if the node contradicts itself. */
  edgesOf(node: Ref): Edge[];
  /** Whether what the node stores of its prefix agrees with a key below it. */
  storesPrefixOf(node: Ref, key: Slice): boolean;
  symbolAt(key: Slice, position: number): number;
  /** For equal keys, a position after every branch. */
  firstDifference(a: Slice, b: Slice): number;
}

/** What differs between the radix trees: how a key is cut into symbols, and how a node holds its prefix and its children. */
import type { Slice } from "../../base/bytes.js";
import type { Offset, Ref } from "../../base/units.js";
import type { Child } from "./child.js";

/** Every node begins with its 32-bit header. */
export const HEADER_AT: Offset = 0;

/** A node's prefix starts at its *depth* and ends before its *branch*, the position of the symbol that picks a child. */
export interface PrefixFormat {
  /** Beyond every position in a key. */
  readonly nowhere: number;
  /** A header holds this much of its prefix. The rest is read from any leaf below. */
  readonly storedSymbolsMax: number;
  /** The end of a key is the symbol -1. */
  symbolAt(key: Slice, position: number): number;
  /** For equal keys, `nowhere`. */
  firstDifference(a: Slice, b: Slice): number;
  depthOf(header: number): number;
  branchOf(header: number): number;
  storedSymbol(header: number, nth: number): number;
  /** The header of a node that has `key` below it. */
  makeHeader(depth: number, branch: number, key: Slice): number;
}

export interface RadixNodes {
  slotOf(node: Ref, symbol: number): Offset;
  childOf(node: Ref, symbol: number): Child;
  anyChild(node: Ref): Child;
  /** Returns the node, which a writer may then change or free. Throws if the heap has no such node. */
  verified(node: Ref): Ref;
}

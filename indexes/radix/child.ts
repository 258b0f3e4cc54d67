/** How a slot of a radix tree tells a node from a leaf. */
import type { Ref } from "../../base/units.js";

/** What a slot holds: 0 if it is empty, a node if it is positive, and a leaf with the top bit set if it is negative. */
export type Child = number;

const enum Tag {
  leaf = 1 << 31,
}

export function leafChild(leaf: Ref): Child {
  return leaf | Tag.leaf;
}

export function leafOf(child: Child): Ref {
  return (child & ~Tag.leaf) as Ref;
}

/** 1 if the child is a node, and otherwise 0. It avoids a branch, which the processor could not predict. */
export function isNodeBit(child: Child): number {
  return ((0 - child) & ~child) >>> 31;
}

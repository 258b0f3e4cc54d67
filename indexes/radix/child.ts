import type { Ref } from "../../pmem/units.js";

/** What a slot of a radix tree holds: 0 if it is empty; a node, above zero; or a leaf with the top bit set, below. */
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

/** 1 if the child is a node and otherwise 0, without a branch that no processor could predict. */
export function isNodeBit(child: Child): number {
  return ((0 - child) & ~child) >>> 31;
}

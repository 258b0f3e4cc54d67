/**
 * What the three B-trees have in common. The nodes of level 0, the *leaf nodes*, form a persistent list in key order.
 * Inner nodes lead to them. Every node starts with the same header, and holds entries of 16 bytes, as in the papers.
 *
 *   anchor     │ first leaf node │ root │ NVTree's block of inner nodes │          8 bytes each
 *
 *              0       12     16      20
 *   header     │ bound │ next │ level │              only a leaf node uses the bound and the next
 *
 *              0      8      12    16
 *   entry      │ head │ tail │ ref │                 the ref is a leaf, or in an inner node a child
 *
 * A *head* is a key's first 8 bytes, padded with zeros. For a key of up to 8 bytes, the *tail* is its length. A longer
 * key is stored in the entry's leaf or in a separator (separators.ts). In the first case the tail is again its length,
 * and in the second it is a reference to the separator.
 *
 * Invariants:
 * - A leaf node's keys are at or above its *bound*, a head and a tail, and below the next one's. The first bound is empty.
 * - A bound never changes, and owns its separator. An inner entry repeats the bound of the first leaf node below it.
 */

import type { Length, Offset, Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import { Region, roundUp, Size } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";

export const enum Anchor {
  first = Region.indexRoot,
  root = first + 8,
  block = root + 8,
}

export const enum Entry {
  high = 0,
  low = high + 4,
  tail = low + 4,
  ref = tail + 4,
  bytes = ref + 4,
  shift = 4,
  /** Offset 0 is the header, so it can mean "no entry". */
  none = 0,
}

export const enum Node {
  bound = 0,
  next = bound + Entry.ref,
  level = bound + Entry.bytes,
  headerEnd = level + 4,
}

/** The layout of a node that has a count, and whose entries lie one after another. */
export const enum Counted {
  count = Node.headerEnd,
  version = count + 4,
  entries = 2 * Entry.bytes,
}

export const enum Max {
  headBytes = 8,
  entries = 255,
  level = 15,
}

export function nthEntry(nth: number): Offset {
  return Counted.entries + (nth << Entry.shift);
}

export function countedBytes(capacity: number): Length {
  return roundUp(nthEntry(capacity), Size.line);
}

export function rootOf(medium: Medium): Ref {
  return medium.loadFixed(Anchor.root) as Ref;
}

export function firstLeafNode(medium: Medium): Ref {
  return medium.loadFixed(Anchor.first) as Ref;
}

export function nextOf(medium: Medium, node: Ref): Ref {
  return medium.load32(node, Node.next) as Ref;
}

/** The mask limits the length of a descent, even if a reader reads a freed node. */
export function levelOf(medium: Medium, node: Ref): number {
  return medium.load32(node, Node.level) & Max.level;
}

export function refIn(medium: Medium, node: Ref, entry: Offset): Ref {
  return medium.load32(node, entry + Entry.ref) as Ref;
}

export function tailIn(medium: Medium, node: Ref, entry: Offset): number {
  return medium.load32(node, entry + Entry.tail);
}

/** Writes an entry with the head and the tail of another, or of a bound. */
export function copyKey(medium: Medium, node: Ref, entry: Offset, from: Ref, fromEntry: Offset, ref: Ref): void {
  medium.store32(node, entry + Entry.high, medium.load32(from, fromEntry + Entry.high));
  medium.store32(node, entry + Entry.low, medium.load32(from, fromEntry + Entry.low));
  medium.store32(node, entry + Entry.tail, tailIn(medium, from, fromEntry));
  medium.store32(node, entry + Entry.ref, ref);
}

export function copyEntry(medium: Medium, node: Ref, entry: Offset, from: Ref, fromEntry: Offset): void {
  copyKey(medium, node, entry, from, fromEntry, refIn(medium, from, fromEntry));
}

/** Stages a 32-bit store, as a 64-bit one that keeps the other half. The operation must not change that other half. */
export function stage32(heap: Heap, block: Ref, at: Offset, value: number): void {
  if ((at & 4) === 0) heap.stageWord(block, at, value, heap.medium.load32(block, at + 4));
  else heap.stageWord(block, at - 4, heap.medium.load32(block, at - 4), value);
}

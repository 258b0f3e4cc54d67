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
 * A *head* is a key's first 8 bytes, padded with zeros. If that is all of the key, the *tail* is its length. A longer
 * key lies in the entry's leaf, and the tail is again its length; or it lies in a separator, and the tail refers to that.
 *
 * Invariants:
 * - A leaf node's keys are at or above its *bound*, a head and a tail, and below the next one's. The first bound is empty.
 * - A bound never changes, and owns its separator. An inner entry repeats the bound of the first leaf node below it.
 */
import type { Heap } from "../../../pmem/heap/heap.js";
import { Region, roundUp, Size } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import type { Length, Offset, Ref } from "../../../pmem/units.js";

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
  /** No entry lies where the header does. */
  none = 0,
}

export const enum Node {
  bound = 0,
  next = bound + Entry.ref,
  level = bound + Entry.bytes,
  headerEnd = level + 4,
}

/** A node whose entries lie one after another. */
export const enum Counted {
  count = Node.headerEnd,
  version = count + 4,
  entries = 2 * Entry.bytes,
}

export const enum Most {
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

/** The mask bounds a descent through freed memory. */
export function levelOf(medium: Medium, node: Ref): number {
  return medium.load32(node, Node.level) & Most.level;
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

/** `Heap.follow` for half a word. The operation must leave the other half alone. */
export function follow32(heap: Heap, block: Ref, at: Offset, value: number): void {
  if ((at & 4) === 0) heap.follow(block, at, value, heap.medium.load32(block, at + 4));
  else heap.follow(block, at - 4, heap.medium.load32(block, at - 4), value);
}

/**
 * A key's path through a radix tree with path compression, as WORT and ART share it. No prefix is compared on the way
 * down. Level 0 is the root slot, and each further level is a node. The path ends at a leaf or an empty slot.
 */
import { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { BASE, type Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Leaves } from "../index.js";
import { type Child, leafOf } from "./child.js";
import { HEADER_AT, type PrefixFormat, type RadixNodes } from "./format.js";

export class RadixPath {
  /** The level of the last node. */
  last: number = 0;
  /** What the last slot holds. */
  end: Child = 0;
  private readonly levels: Int32Array;
  private readonly sampleKey: Slice = new Slice();

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    private readonly format: PrefixFormat,
    private readonly nodes: RadixNodes,
  ) {
    this.levels = new Int32Array(format.nowhere + 2);
  }

  follow(key: Slice): void {
    const { format, nodes } = this;
    let level = 0;
    let child = this.heap.medium.loadFixed(Region.indexRoot);
    while (child > 0) {
      expectIntact(level < format.nowhere, "the tree has a cycle");
      this.levels[++level] = child;
      child = nodes.childOf(child as Ref, format.symbolAt(key, format.branchOf(this.headerOf(child as Ref))));
    }
    this.last = level;
    this.end = child;
  }

  /** Follows the path of a key below `node`, and returns that key. It is valid until this path reads another key. */
  followThrough(node: Ref): Slice {
    const key = this.keyBelow(node);
    this.follow(key);
    expectIntact(this.node(this.levelOf(node)) === node, "a node is taken but unreachable");
    return key;
  }

  node(level: number): Ref {
    return this.levels[level] as Ref;
  }

  /** The level at which `node` is, if it is on the path. */
  levelOf(node: Ref): number {
    return this.levelAbove(this.format.branchOf(this.headerOf(node)));
  }

  /** What the slot at `level` holds. */
  child(level: number): Child {
    return level === this.last ? this.end : this.levels[level + 1];
  }

  /** The symbol by which `key` picks its slot at `level`. */
  symbol(level: number, key: Slice): number {
    return this.format.symbolAt(key, this.depthBelow(level) - 1);
  }

  /** The depth of the child in the slot at `level`. */
  depthBelow(level: number): number {
    return level === 0 ? 0 : this.format.branchOf(this.headerOf(this.node(level))) + 1;
  }

  /** The level of the last node that branches no later than `position`. */
  levelAbove(position: number): number {
    let level = this.last;
    while (this.depthBelow(level) - 1 > position) level--;
    return level;
  }

  /** Corrects the headers on the path that a crash left stale. */
  repair(): void {
    for (let level = 1; level <= this.last; level++) {
      const depth = this.depthBelow(level - 1);
      if (this.format.depthOf(this.headerOf(this.node(level))) !== depth) this.setDepth(this.node(level), depth);
    }
  }

  /**
   * The first position at which `key` differs from the prefixes and the leaf on its path, or the format's `nowhere`.
   * The path must be repaired.
   *
   * A leaf's key contains every prefix above it. Without a leaf, the symbols in the headers are compared. A leaf is read
   * only for the last node whose prefix is longer than its header holds. That node is mostly near the root, where its first
   * leaf stays cached.
   */
  divergence(key: Slice): number {
    const { format } = this;
    if (this.end < 0) return format.firstDifference(key, this.keyBelow(this.end));
    let found = format.nowhere;
    for (let level = this.last; level > 0; level--) {
      const header = this.headerOf(this.node(level));
      const depth = format.depthOf(header);
      const branch = format.branchOf(header);
      if (branch - depth > format.storedSymbolsMax) {
        const position = format.firstDifference(key, this.keyBelow(this.node(level)));
        return position < branch ? position : found;
      }
      for (let position = branch - 1; position >= depth; position--) {
        if (format.storedSymbol(header, position - depth) !== format.symbolAt(key, position)) found = position;
      }
    }
    return found;
  }

  /** A key at or below `child`. It is valid until this path reads another. */
  keyBelow(child: Child): Slice {
    let below = child;
    for (let levels = 0; below > 0 && levels < this.format.nowhere; levels++) below = this.nodes.anyChild(below as Ref);
    expectIntact(below < 0, "a node has no leaf below it");
    return this.leaves.keyOf(leafOf(below), this.sampleKey);
  }

  /** The header that `node` has at another depth. The paper rebuilds it from two leaves. The branch is known, so one is enough. */
  headerAt(node: Ref, depth: number): number {
    return this.format.makeHeader(depth, this.format.branchOf(this.headerOf(node)), this.keyBelow(node));
  }

  /** It needs no flush: if the store is lost, the header is only stale again. */
  setDepth(node: Ref, depth: number): void {
    this.heap.medium.commit32(this.nodes.verified(node), HEADER_AT, this.headerAt(node, depth));
  }

  /** Commits the heap's operation, by storing `child` into the slot that `key` takes at `level`. */
  commit(level: number, key: Slice, child: Child): void {
    const node = this.node(level);
    if (level === 0) this.heap.commit(BASE, Region.indexRoot, child);
    else this.heap.commit(this.nodes.verified(node), this.nodes.slotOf(node, this.symbol(level, key)), child);
  }

  private headerOf(node: Ref): number {
    return this.heap.medium.load32(node, HEADER_AT);
  }
}

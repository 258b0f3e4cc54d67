import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { BASE, type Offset, type Ref } from "../../pmem/units.js";
import type { Leaves } from "../index.js";
import { type Child, leafOf } from "../radix/child.js";
import {
  branchOf,
  chunkAt,
  depthOf,
  firstDifference,
  firstLeaf,
  NOWHERE,
  Node,
  prefixLengthOf,
  STORED_CHUNKS,
  slotFor,
  storedChunk,
} from "./node.js";

/**
 * The way that a key takes through the tree when no prefix is compared. Level 0 is the root slot; each further level
 * is a node and the slot that the key picks in it. The way ends at a leaf or an empty slot.
 * @singleton
 */
export class Path {
  last: number = 0;
  /** What the last slot holds. */
  end: Child = 0;
  private readonly nodes: Int32Array = new Int32Array(NOWHERE + 2).fill(BASE);
  private readonly slots: Int32Array = new Int32Array(NOWHERE + 2).fill(Region.indexRoot);
  private readonly witness: Slice = new Slice();

  constructor(
    private readonly medium: Medium,
    private readonly leaves: Leaves,
  ) {}

  follow(key: Slice): void {
    const medium = this.medium;
    let level = 0;
    let child = medium.loadFixed(Region.indexRoot);
    while (child > 0) {
      expect(level < NOWHERE, "the tree has a cycle");
      const slot = slotFor(key, branchOf(medium.load32(child as Ref, Node.header)));
      this.nodes[++level] = child;
      this.slots[level] = slot;
      child = medium.load32(child as Ref, slot);
    }
    this.last = level;
    this.end = child;
  }

  node(level: number): Ref {
    return this.nodes[level] as Ref;
  }

  slot(level: number): Offset {
    return this.slots[level];
  }

  /** What the slot at `level` holds. */
  child(level: number): Child {
    return level === this.last ? this.end : this.nodes[level + 1];
  }

  header(level: number): number {
    return this.medium.load32(this.node(level), Node.header);
  }

  /** The depth of whatever hangs from the slot at `level`. */
  depthBelow(level: number): number {
    return level === 0 ? 0 : branchOf(this.header(level)) + 1;
  }

  /** The level of the last node that branches no later than `position`. */
  levelAbove(position: number): number {
    let level = this.last;
    while (level > 0 && branchOf(this.header(level)) > position) level--;
    return level;
  }

  /**
   * The first position at which `key` differs from the prefixes and the leaf on its way, or NOWHERE.
   *
   * A leaf spells out every prefix above it. Without one the stored chunks serve, and a leaf is fetched only for the
   * last node whose header does not tell all. That node is mostly near the root, where its first leaf stays cached.
   */
  divergence(key: Slice): number {
    if (this.end < 0) return firstDifference(key, this.leaves.keyOf(leafOf(this.end), this.witness));
    let found = NOWHERE;
    for (let level = this.last; level > 0; level--) {
      const header = this.header(level);
      if (prefixLengthOf(header) > STORED_CHUNKS || depthOf(header) !== this.depthBelow(level - 1)) {
        const position = firstDifference(key, this.keyBelow(this.node(level)));
        return position < branchOf(header) ? position : found;
      }
      for (let nth = prefixLengthOf(header) - 1; nth >= 0; nth--) {
        if (storedChunk(header, nth) !== chunkAt(key, depthOf(header) + nth)) found = depthOf(header) + nth;
      }
    }
    return found;
  }

  /** A key at or below `child`. It is valid until the next call of this or of `divergence`. */
  keyBelow(child: Child): Slice {
    return this.leaves.keyOf(firstLeaf(this.medium, child), this.witness);
  }
}

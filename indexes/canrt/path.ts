/** The descent of a CANRT for one key, as a writer needs it. */
import { type Slice, sharedLength } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { BASE, type Ref } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import { KEY_MAX_BYTES } from "../index.js";
import type { Child } from "../radix/child.js";
import { branchOf, type PrefixNodes, rangeFor, slotOf } from "./prefix-nodes.js";

export const NOWHERE = -1;

/**
 * The path that a key takes when no prefix is compared. Level 0 is the root slot. Each further level is a prefix node
 * and the range that the key picks in it. The path ends at a data node, or at a range that has none.
 */
export class Path {
  last: number = 0;
  end: Child = 0;
  private readonly nodes: Int32Array = new Int32Array(KEY_MAX_BYTES + 1).fill(BASE);
  private readonly ranges: Int32Array = new Int32Array(KEY_MAX_BYTES + 1);

  constructor(
    private readonly heap: Heap,
    private readonly prefixNodes: PrefixNodes,
  ) {}

  follow(key: Slice): void {
    const { medium } = this.heap;
    let level = 0;
    let child = medium.loadFixed(Region.indexRoot);
    while (child > 0) {
      expectIntact(level < KEY_MAX_BYTES, "the tree has a cycle");
      const range = rangeFor(medium, child as Ref, key, branchOf(medium, child as Ref));
      this.nodes[++level] = child;
      this.ranges[level] = range;
      child = medium.load32(child as Ref, slotOf(range));
    }
    this.last = level;
    this.end = child;
  }

  node(level: number): Ref {
    return this.nodes[level] as Ref;
  }

  range(level: number): number {
    return this.ranges[level];
  }

  /**
   * The first position at which `key` differs from the prefixes on its path, or NOWHERE. The last prefix includes all
   * the others.
   */
  divergence(key: Slice): number {
    if (this.last === 0) return NOWHERE;
    const { bytes, start, length } = this.prefixNodes.prefixOf(this.node(this.last));
    const shared = sharedLength(bytes, start, key.bytes, key.start, Math.min(length, key.length));
    return shared < length ? shared : NOWHERE;
  }

  /** The level of the last node that branches before `position`. */
  levelAbove(position: number): number {
    let level = this.last;
    while (level > 0 && branchOf(this.heap.medium, this.node(level)) >= position) level--;
    return level;
  }

  /** Commits the heap's operation by storing `child` in the path's slot at `level`. */
  commit(level: number, child: Child): void {
    if (level === 0) this.heap.commit(BASE, Region.indexRoot, child);
    else this.heap.commit(this.prefixNodes.verified(this.node(level)), slotOf(this.range(level)), child);
  }
}

/**
 * Where a batch lookup saw each key: a node, and a position in it. The real lookup tries there first, and saves its own walk.
 *
 * A wrong hint does no harm. As long as no node was freed, the node is in the tree, and a position in the tree that holds
 * a key's leaf is that key's position. So a hint can prove a hit, but never a miss.
 */
import type { Slice } from "../base/bytes.js";
import type { Ref } from "../base/units.js";
import type { ReuseObserver } from "../pmem/heap/heap.js";
import { BATCH_MAX_KEYS } from "./index.js";

export const NO_HINT = -1;

export class LookupHints {
  /** Where each key lies in its buffer. That is how its hint is found. */
  private readonly starts: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly nodes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly positions: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private count: number = 0;
  /** Keys are looked up in the order of their batch, so a search for a hint starts at the last one that was used. */
  private searchFrom: number = 0;
  private nodeVersion: number = 0;

  constructor(private readonly observer: ReuseObserver) {}

  /** Call it before the batch lookup reads anything. */
  clear(): void {
    this.count = 0;
    this.searchFrom = 0;
    this.nodeVersion = this.observer.nodeVersion();
  }

  set(nth: number, node: Ref, position: number): void {
    this.nodes[nth] = node;
    this.positions[nth] = position;
  }

  /** Call it once each of the keys has a hint. */
  enable(keys: readonly Slice[], count: number): void {
    for (let nth = 0; nth < count; nth++) this.starts[nth] = keys[nth].start;
    this.count = count;
  }

  /** The number of the hint that is worth trying for `key`, or NO_HINT. */
  hintFor({ start }: Slice): number {
    const { starts, count } = this;
    let nth = this.searchFrom;
    while (nth < count && starts[nth] < start) nth++;
    if (nth === count || starts[nth] !== start) return NO_HINT;
    this.searchFrom = nth;
    return this.nodeVersion === this.observer.nodeVersion() ? nth : NO_HINT;
  }

  node(hint: number): Ref {
    return this.nodes[hint] as Ref;
  }

  position(hint: number): number {
    return this.positions[hint];
  }
}

import type { Slice } from "../pmem/bytes.js";
import type { ReuseObserver } from "../pmem/heap/heap.js";
import type { Ref } from "../pmem/units.js";
import { BATCH_MAX_KEYS } from "./index.js";

/**
 * Where `warm` saw each key of a batch: a node, and a place in it. That spares the real lookup its own walk.
 *
 * A wrong sighting does no harm. As long as no node was freed the node is in the tree, and a place in the tree that holds
 * a key's leaf is that key's place. So a sighting can prove a hit, and never a miss.
 * @singleton
 */
export class Sightings {
  /** Where each key lies in its buffer, which is how it is known again. */
  private readonly starts: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly nodes: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private readonly places: Int32Array = new Int32Array(BATCH_MAX_KEYS);
  private count: number = 0;
  private recalled: number = 0;
  private nodeVersion: number = 0;

  constructor(private readonly observer: ReuseObserver) {}

  /** Of the last key recalled. */
  get node(): Ref {
    return this.nodes[this.recalled] as Ref;
  }

  get place(): number {
    return this.places[this.recalled];
  }

  /** Before the walk reads anything. */
  forget(): void {
    this.count = 0;
    this.recalled = 0;
    this.nodeVersion = this.observer.nodeVersion();
  }

  note(nth: number, node: Ref, place: number): void {
    this.nodes[nth] = node;
    this.places[nth] = place;
  }

  /** Once each of the keys has a note. */
  keep(keys: readonly Slice[], count: number): void {
    for (let nth = 0; nth < count; nth++) this.starts[nth] = keys[nth].start;
    this.count = count;
  }

  /** Whether there is a place worth trying for `key`. Keys are recalled in the order that they were warmed. */
  recall({ start }: Slice): boolean {
    const { starts, count } = this;
    let nth = this.recalled;
    while (nth < count && starts[nth] < start) nth++;
    if (nth === count || starts[nth] !== start) return false;
    this.recalled = nth;
    return this.nodeVersion === this.observer.nodeVersion();
  }
}

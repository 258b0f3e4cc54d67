/** Tells how many keys a hash table has, from the heap's count of leaves. */
import type { Heap } from "../../../pmem/heap/heap.js";
import { lastSequence } from "../../../pmem/heap/intent.js";
import { usageOf } from "../../../pmem/heap/usage.js";

/**
 * A stored count would cost every insertion a flush. Adding up the heap's classes is slow, so the last sum is kept. An
 * operation adds or removes at most one key, so that sum is enough unless it is close to the limit.
 */
export class KeyCounter {
  private keys: number = 0;
  private sequence: number = 0;
  private hasCounted: boolean = false;

  constructor(private readonly heap: Heap) {}

  count(): number {
    this.keys = usageOf(this.heap.metadata).leaves;
    this.sequence = lastSequence(this.heap.medium);
    this.hasCounted = true;
    return this.keys;
  }

  exceeds(limit: number): boolean {
    const operations = (lastSequence(this.heap.medium) - this.sequence) >>> 0;
    const isFarFromLimit = this.hasCounted && Math.abs(this.keys - limit) > operations;
    return (isFarFromLimit ? this.keys : this.count()) > limit;
  }
}

import type { Heap } from "../../../pmem/heap/heap.js";
import { lastSequence } from "../../../pmem/heap/intent.js";
import { usageOf } from "../../../pmem/heap/usage.js";

/**
 * How many keys a table has. A count of its own would cost every insertion a flush, and the heap already counts leaves.
 * To add up its classes is slow; but an operation adds or removes one key at most, so an old sum answers most questions.
 */
export class Census {
  private keys: number = 0;
  private sequence: number = 0;
  private isTaken: boolean = false;

  constructor(private readonly heap: Heap) {}

  count(): number {
    this.keys = usageOf(this.heap.ledger).leaves;
    this.sequence = lastSequence(this.heap.medium);
    this.isTaken = true;
    return this.keys;
  }

  exceeds(limit: number): boolean {
    const operations = (lastSequence(this.heap.medium) - this.sequence) >>> 0;
    const isClear = this.isTaken && Math.abs(this.keys - limit) > operations;
    return (isClear ? this.keys : this.count()) > limit;
  }
}

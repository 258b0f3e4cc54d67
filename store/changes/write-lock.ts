/**
 * The lock for an operation that may change items: the writers' mutex, plus the calls that the change stream's
 * consumers need before and after a write. It never waits for a consumer while it holds the mutex.
 */
import { invariant } from "../../base/errors.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { Mutex } from "../sync/mutex.js";
import type { ChangeStream } from "./change-stream.js";
import type { ChangeConsumer } from "./consumer.js";

export class WriteLock {
  private isInBatch: boolean = false;
  /** The batch has taken the mutex, and has not released it. */
  private isHeldForBatch: boolean = false;

  constructor(
    private readonly mutex: Mutex,
    private readonly changes: ChangeStream,
    private readonly counters: Counters,
  ) {}

  acquire(): void {
    if (this.isHeldForBatch) return;
    if (this.mutex.acquire()) this.counters.add(Counter.lockWaits, 1);
    if (this.changes.hasConsumers) this.waitForRoom();
    this.isHeldForBatch = this.isInBatch;
  }

  release(): void {
    if (this.isHeldForBatch) return;
    this.mutex.release();
    if (this.changes.hasConsumers) this.finish();
  }

  /**
   * Until `endBatch`, the mutex is taken only once. With consumers this does nothing, since they may need to wait
   * between two writes.
   */
  beginBatch(): void {
    this.isInBatch = !this.changes.hasConsumers;
  }

  endBatch(): void {
    this.isInBatch = false;
    if (!this.isHeldForBatch) return;
    this.isHeldForBatch = false;
    this.mutex.release();
  }

  /** Runs one step of a long job under the lock, and then lets waiting threads run. Do not call it within a batch. */
  forOneStep<Result>(step: () => Result): Result {
    invariant(!this.isInBatch, "a long job runs within a batch of writes");
    this.acquire();
    const result = step();
    this.mutex.releaseAndYield();
    this.finish();
    return result;
  }

  private waitForRoom(): void {
    for (let full = this.fullConsumer(); full !== undefined; full = this.fullConsumer()) {
      this.mutex.release();
      full.makeRoom();
      this.mutex.acquire();
    }
  }

  private fullConsumer(): ChangeConsumer | undefined {
    const { consumers } = this.changes;
    for (let nth = 0; nth < consumers.length; nth++) if (consumers[nth].isFull) return consumers[nth];
    return undefined;
  }

  /** Runs the consumers' work that follows a write. The more this thread has written, the more steps it takes here. */
  private finish(): void {
    const { consumers } = this.changes;
    // Every `afterUnlock` comes before any step. A consumer can be full until then, and a step would wait for ever.
    for (let nth = 0; nth < consumers.length; nth++) consumers[nth].afterUnlock();
    for (let nth = 0; nth < consumers.length; nth++) {
      for (const consumer = consumers[nth]; consumer.mustStep; consumer.afterUnlock()) {
        this.acquire();
        if (consumer.mustStep) consumer.step();
        this.mutex.releaseAndYield();
      }
    }
  }
}

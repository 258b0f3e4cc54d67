import { Counter, type Counters } from "../../metrics/counters.js";
import type { Mutex } from "../sync/mutex.js";
import type { WriteAheadLog } from "../wal/write-ahead-log.js";

/**
 * The tree lock, for an operation that may change items. With a log, all waiting for the disk comes before the lock is
 * taken or after it is released.
 * @singleton
 */
export class WriteLock {
  constructor(
    private readonly lock: Mutex,
    private readonly journal: WriteAheadLog | undefined,
    private readonly counters: Counters,
  ) {}

  acquire(): void {
    const { lock, journal } = this;
    if (lock.acquire()) this.counters.add(Counter.lockWaits, 1);
    while (journal?.isBusy) {
      lock.release();
      journal.makeRoom();
      lock.acquire();
    }
  }

  release(): void {
    this.lock.release();
    this.finish();
  }

  /** In place of `release`, when this thread's next write follows at once. */
  keep(): void {
    if (this.journal === undefined) this.lock.keep();
    else this.release();
  }

  /** For one step of a long job. Waiting threads have their turn after it. */
  briefly<Result>(step: () => Result): Result {
    this.acquire();
    const result = step();
    this.lock.handOver();
    this.finish();
    return result;
  }

  private finish(): void {
    const { journal } = this;
    if (journal === undefined) return;
    // Each step pays off some of what this thread has logged, so a request takes steps in proportion to its own size.
    for (journal.finishDeferred(); journal.owesStep; journal.finishDeferred()) {
      this.acquire();
      if (journal.owesStep) journal.step();
      this.lock.handOver();
    }
  }
}

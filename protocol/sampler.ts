/** Times a sample of a thread's requests, from their parsing to their reply being in the output. */
import { Operation, recordTiming } from "../metrics/timings.js";
import type { Store } from "../store/store.js";

/**
 * One request in about 128 is timed, at a cost of about 150 ns. The gaps are random, so a periodic load is sampled
 * fairly.
 */
const GAP_MAX = 255;
/** A timed step that touched no item gives no sample, so another is timed after this many steps. */
const RETRY_STEPS = 2;
/** A sample is forced after this long, so that a quiet server has samples too. */
const PAUSE_MAX_MS = 100;

export class Sampler {
  private stepsToNext: number = 1;
  private beganMs: number = 0;
  private forcedAtMs: number = 0;

  constructor(private readonly store: Store) {}

  /** Call it for each step. */
  isDue(): boolean {
    return --this.stepsToNext <= 0;
  }

  /**
   * Replaces `isDue` for a step inside a batch. False if the batch must end, because it is being timed or this step is
   * due.
   */
  skip(): boolean {
    if (this.stepsToNext <= 1) return false;
    this.stepsToNext--;
    return true;
  }

  begin(): void {
    this.store.lastOperation = Operation.none;
    this.beganMs = performance.now();
  }

  end(): void {
    const { lastOperation, counters } = this.store;
    if (lastOperation !== Operation.none)
      recordTiming(counters, lastOperation, 1000 * (performance.now() - this.beganMs));
    this.stepsToNext = lastOperation === Operation.none ? RETRY_STEPS : 1 + ((Math.random() * GAP_MAX) | 0);
  }

  tick(nowMs: number): void {
    if (nowMs - this.forcedAtMs < PAUSE_MAX_MS) return;
    this.forcedAtMs = nowMs;
    this.stepsToNext = 1;
  }
}

import { Operation, recordTiming } from "../metrics/timings.js";
import type { Store } from "../store/store.js";

/** One request in about 128 is timed, which takes some 150 ns. The gaps vary, so that no rhythm of a client's is missed. */
const GAP_MAX = 255;
/** A step that reached no item was no sample. */
const RETRY_STEPS = 2;
/** A quiet server would otherwise have no samples to show. */
const PAUSE_MAX_MS = 100;

/**
 * Times a sample of a thread's requests, from their parsing to their reply being in the output.
 * @singleton
 */
export class Sampler {
  private stepsToNext: number = 1;
  private beganMs: number = 0;
  private forcedAtMs: number = 0;

  constructor(private readonly store: Store) {}

  /** Call it for each step. */
  isDue(): boolean {
    return --this.stepsToNext <= 0;
  }

  /** In place of `isDue`, for a step that cannot be timed by itself. False if it or the present step must be. */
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

/** A latency histogram for each kind of operation. They are stored among the counters. */
import { type Counters, TimingCounter } from "./counters.js";

export const enum Operation {
  get,
  set,
  delete,
  adjust,
  touch,
  none,
}

export const OPERATION_NAMES = ["get", "set", "delete", "incr_decr", "touch"] as const;

/** The upper ends of the buckets. One more bucket counts all longer times. */
export const BUCKET_MICROSECONDS: readonly number[] = [
  0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000, 5000, 25_000, 100_000,
];

/** An operation has a count for each bucket, and then the sum of its times. */
const SUM: number = BUCKET_MICROSECONDS.length + 1;

export interface Timings {
  /** Each count includes the buckets before it, so the last is the total. */
  readonly cumulativeCounts: number[];
  readonly sumMicroseconds: number;
}

export function recordTiming(counters: Counters, operation: Operation, microseconds: number): void {
  const first = TimingCounter.first + operation * TimingCounter.perOperation;
  let bucket = 0;
  while (bucket < BUCKET_MICROSECONDS.length && microseconds > BUCKET_MICROSECONDS[bucket]) bucket++;
  counters.add(first + bucket, 1);
  counters.add(first + SUM, microseconds);
}

export function timingsOf(counters: Counters, operation: Operation): Timings {
  const first = TimingCounter.first + operation * TimingCounter.perOperation;
  const cumulativeCounts: number[] = [];
  for (let bucket = 0, count = 0; bucket < SUM; bucket++) {
    count += counters.total(first + bucket);
    cumulativeCounts.push(count);
  }
  return { cumulativeCounts, sumMicroseconds: counters.total(first + SUM) };
}

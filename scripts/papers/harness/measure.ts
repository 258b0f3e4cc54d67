/** Helpers to warm up code, time it, and take quantiles of the times. */

/** Enough for V8 to have optimised whatever runs for every key. */
export const WARM_UP_KEYS = 30_000;

/** Nanoseconds for each of `count` calls. */
export function nanosecondsEach(count: number, work: (nth: number) => void): number {
  const began = performance.now();
  for (let nth = 0; nth < count; nth++) work(nth);
  return (1e6 * (performance.now() - began)) / count;
}

/**
 * Runs `work` on a few keys and then on all. It warms up twice, because V8 deoptimises the code when it meets a second
 * heap.
 */
export async function warmedUp<Figures>(
  count: number,
  work: (count: number) => Figures | Promise<Figures>,
): Promise<Figures> {
  for (let round = 0; round < 2; round++) await work(Math.min(count, WARM_UP_KEYS));
  return work(count);
}

/** It sorts the samples. A share of 1 gives the largest. */
export function quantilesOf(samples: Float64Array, shares: readonly number[]): number[] {
  samples.sort();
  return shares.map((share) => samples[Math.min(samples.length - 1, Math.floor(share * samples.length))]);
}

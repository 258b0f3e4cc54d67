import { mix } from "../../../pmem/checksum.js";

/** Enough for V8 to have optimised whatever runs for every key. */
export const WARM_UP_KEYS = 30_000;

/** Nanoseconds for each of `count` calls. */
export function nanosecondsEach(count: number, work: (nth: number) => void): number {
  const began = performance.now();
  for (let nth = 0; nth < count; nth++) work(nth);
  return (1e6 * (performance.now() - began)) / count;
}

/** Runs `work` on a few keys and then on all. It warms up twice, because a second heap undoes what V8 compiled for the first. */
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

/** The nth of a seed's numbers below 2³². For one seed, no two are the same. */
export function drawn(nth: number, seed: number): number {
  return mix(mix(mix(mix(seed, 0x51ed270b), nth), 0x2545f491), seed) >>> 0;
}

/** The numbers below `count`. */
export function shuffled(count: number, seed: number): Int32Array {
  const order = new Int32Array(count);
  for (let nth = 0; nth < count; nth++) {
    const other = drawn(nth, seed) % (nth + 1);
    order[nth] = order[other];
    order[other] = nth;
  }
  return order;
}

/** Seeded random numbers and distributions, so that an experiment can be repeated exactly. */
import { mix } from "../../../base/checksum.js";

/** The Zipf exponent that YCSB uses. */
const SKEW = 0.99;

/** The nth random number of a seed, below 2³². One seed never gives the same number twice. */
export function randomUint32(nth: number, seed: number): number {
  return mix(mix(mix(mix(seed, 0x51ed270b), nth), 0x2545f491), seed) >>> 0;
}

/** The numbers below `count`, in random order. */
export function shuffled(count: number, seed: number): Int32Array {
  const order = new Int32Array(count);
  for (let nth = 0; nth < count; nth++) {
    const other = randomUint32(nth, seed) % (nth + 1);
    order[nth] = order[other];
    order[other] = nth;
  }
  return order;
}

/** At least 0, and below 1. */
export function uniform(nth: number, seed: number): number {
  return randomUint32(nth, seed) / 2 ** 32;
}

/** The gap before the nth arrival of a Poisson process whose mean gap is 1. */
export function poissonGap(nth: number, seed: number): number {
  return -Math.log(1 - uniform(nth, seed));
}

/** Turns a uniform share into a rank below `count` under Zipf's law, by the inverse of its continuous form. */
export function zipfRank(share: number, count: number): number {
  return Math.min(count - 1, Math.floor((1 + share * ((count + 1) ** (1 - SKEW) - 1)) ** (1 / (1 - SKEW))) - 1);
}

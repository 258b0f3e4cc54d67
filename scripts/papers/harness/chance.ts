/** Seeded distributions. */
import { drawn } from "./measure.js";

/** YCSB's. */
const SKEW = 0.99;

/** From 0 up to 1. */
export function uniform(nth: number, seed: number): number {
  return drawn(nth, seed) / 2 ** 32;
}

/** The gap before the nth arrival of a Poisson process whose mean gap is 1. */
export function poissonGap(nth: number, seed: number): number {
  return -Math.log(1 - uniform(nth, seed));
}

/** Turns a uniform share into a rank below `count` under Zipf's law, by the inverse of its continuous form. */
export function zipfRank(share: number, count: number): number {
  return Math.min(count - 1, Math.floor((1 + share * ((count + 1) ** (1 - SKEW) - 1)) ** (1 / (1 - SKEW))) - 1);
}

/** Generates the papers' sets of 8-byte keys. */
import { Bytes, Slice } from "../../../base/bytes.js";
import type { Length } from "../../../base/units.js";
import { randomUint32, shuffled } from "./random.js";

export const KEY_BYTES: Length = 8;
const CLUSTER_KEYS = 64;

/** The WORT paper's three key distributions. The hash table experiments use the sparse one. */
export const DISTRIBUTIONS = ["dense", "sparse", "clustered"] as const;
export type Distribution = (typeof DISTRIBUTIONS)[number];

/** Distinct 64-bit integers, big-endian, in random order. */
export class Keys {
  private readonly bytes: Bytes;
  private readonly slice: Slice = new Slice();

  constructor(
    readonly count: number,
    distribution: Distribution,
    seed: number,
  ) {
    this.bytes = Bytes.allocate(count * KEY_BYTES);
    const { view } = this.bytes;
    shuffled(count, seed).forEach((number, nth) => {
      const [high, low] = halvesOf(number, distribution, seed);
      view.setInt32(nth * KEY_BYTES, high);
      view.setInt32(nth * KEY_BYTES + 4, low);
    });
  }

  /** The slice is valid until the next call. */
  at(nth: number): Slice {
    return this.slice.point(this.bytes, nth * KEY_BYTES, KEY_BYTES);
  }
}

function halvesOf(number: number, distribution: Distribution, seed: number): [high: number, low: number] {
  if (distribution === "dense") return [0, number + 1];
  if (distribution === "sparse") return [randomUint32(number, seed + 1), randomUint32(number, seed + 2)];
  const cluster = Math.floor(number / CLUSTER_KEYS);
  return [randomUint32(cluster, seed + 1), (randomUint32(cluster, seed + 2) & -CLUSTER_KEYS) + (number % CLUSTER_KEYS)];
}

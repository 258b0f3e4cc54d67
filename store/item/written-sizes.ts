/**
 * The sizes of the items that one thread has written lately, as a histogram with one bucket for each doubling. Eviction
 * compares an item with these sizes and not with fixed ones, so it follows a change of load.
 */
import type { Length } from "../../base/units.js";

const BUCKETS = 32;
/** One write in eight is smaller than `small`, so that a few tiny counters do not set it. */
const SMALL_SHARE = 1 / 8;
const LARGE_SHARE = 1 / 2;

export class WrittenSizes {
  // These describe the writes between the last two calls of `summarize`. Until then, every item counts as small.
  small: Length = 2 ** 30;
  mean: Length = this.small;
  /** Half of the bytes were in larger items. */
  large: Length = this.small;
  private readonly counts: Float64Array = new Float64Array(BUCKETS);
  private readonly bytes: Float64Array = new Float64Array(BUCKETS);

  add(bytes: Length): void {
    const bucket = BUCKETS - 1 - Math.clz32(bytes);
    this.counts[bucket]++;
    this.bytes[bucket] += bytes;
  }

  /** Renews the three sizes, and empties the histogram. With no write since the last call, they stay. */
  summarize(): void {
    const { counts, bytes } = this;
    if (sumOf(counts) === 0) return;
    this.small = this.quantile(counts, SMALL_SHARE);
    this.mean = (sumOf(bytes) / sumOf(counts)) | 0;
    this.large = this.quantile(bytes, LARGE_SHARE);
    counts.fill(0);
    bytes.fill(0);
  }

  /** The mean size in the bucket at which the sum of `weights` reaches `share` of their total. */
  private quantile(weights: Float64Array, share: number): Length {
    let bucket = 0;
    for (let left = share * sumOf(weights); left > weights[bucket]; bucket++) left -= weights[bucket];
    return (this.bytes[bucket] / this.counts[bucket]) | 0;
  }
}

function sumOf(values: Float64Array): number {
  let sum = 0;
  for (let bucket = 0; bucket < BUCKETS; bucket++) sum += values[bucket];
  return sum;
}

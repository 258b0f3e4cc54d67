/** A hash table alone in a pool, and the paper's random keys of 8 bytes. The nth key has the value n. */

import { Slot } from "../../../indexes/cceh/segments.js";
import type { IndexKind } from "../../../indexes/index.js";
import type { Medium } from "../../../pmem/medium.js";
import { figure, isTiny, type Scale } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { drawn, nanosecondsEach } from "../harness/measure.js";
import { CountingMedium, Memory, poolBytesFor, Workbench } from "../harness/workbench.js";

const BASELINES = ["level", "path", "cuckoo", "linear"] as const;
export const INDEXES = ["cceh", "cceh-cow", ...BASELINES] as const;
export type IndexName = (typeof INDEXES)[number];

export function baselinesAt(scale: Scale): readonly IndexName[] {
  return isTiny(scale) ? ["linear"] : BASELINES;
}

export function indexesAt(scale: Scale): readonly IndexName[] {
  return ["cceh", "cceh-cow", ...baselinesAt(scale)];
}

/** The paper's latency for DRAM, where most of its experiments run. Its flushes were real, and not free. */
export const DRAM_NS = 120;

/** Only its flushes take time. It spares the loads the model of a cache, which would tax a table by the slots that it reads. */
export class Dram extends CountingMedium {
  constructor({ medium, geometry }: Memory, writeNs: number = DRAM_NS) {
    super(medium, geometry, { readNs: 0, writeNs });
  }

  protected override beforeLoad(): void {}
  protected override beforeStore(): void {}
}

/** What the rigs of one process share. */
export interface Site {
  readonly memory: Memory;
  readonly medium: Medium;
  readonly keys: Keys;
  readonly seed: number;
}

export function siteFor(keyCount: number, seed: number): Site {
  const memory = Memory.allocate(poolBytesFor(keyCount));
  return { memory, medium: memory.medium, keys: new Keys(keyCount, "sparse", seed), seed };
}

export function dramSiteFor(keyCount: number, seed: number, writeNs?: number): Site & { readonly medium: Dram } {
  const site = siteFor(keyCount, seed);
  return { ...site, medium: new Dram(site.memory, writeNs) };
}

/** `count` sizes up to `size`, evenly spread over the last doubling. A static table goes once through all its loads there. */
export function lastDoubling(size: number, count: number): number[] {
  return Array.from({ length: count }, (_, nth) => Math.ceil((size * (count + nth + 1)) / (2 * count)));
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, each) => sum + each) / values.length;
}

/** As "level 1.2×, path 3.4×". */
export function ratios(indexes: readonly IndexName[], of: (index: IndexName) => number): string {
  return indexes.map((index) => `${index} ${figure(of(index))}×`).join(", ");
}

/** It starts empty. Times are nanoseconds for each operation. */
export class Rig {
  /** The keys before this one are in the table. */
  size: number = 0;
  bench: Workbench;
  private readonly keys: Keys;
  private searches: number = 0;

  constructor({ memory, medium, keys, seed }: Site, kind: IndexKind) {
    this.bench = Workbench.empty(memory, kind, seed, medium);
    this.keys = keys;
  }

  /** The directory counts as slots too. */
  get loadFactor(): number {
    return (this.size * Slot.bytes) / this.bench.indexBytes;
  }

  insertNext(): void {
    this.bench.insert(this.keys.at(this.size), this.size);
    this.size++;
  }

  find(nth: number): void {
    this.bench.expectFound(this.keys.at(nth), nth);
  }

  growTo(size: number): number {
    return nanosecondsEach(size - this.size, () => this.insertNext());
  }

  findPresent(count: number): number {
    return nanosecondsEach(count, () => this.find(drawn(this.searches++, 0) % this.size));
  }

  /** They are the next keys, of which there must be so many. */
  findAbsent(count: number): number {
    return nanosecondsEach(count, (nth) => this.bench.expectAbsent(this.keys.at(this.size + nth)));
  }

  check(): void {
    this.bench.check(this.size);
  }
}

/**
 * What the CCEH experiments share: a hash table in its own pool, with the paper's random 8-byte keys. The nth key has
 * the value n.
 */
import { Slot } from "../../../indexes/cceh/segments.js";
import type { IndexKind } from "../../../indexes/index.js";
import type { Medium } from "../../../pmem/medium.js";
import { CountingMedium } from "../harness/counting-medium.js";
import { formatNumber, isTiny, type Scale } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { randomUint32 } from "../harness/random.js";
import { poolBytesFor, StandaloneIndex } from "../harness/standalone-index.js";

const BASELINES = ["level", "path", "cuckoo", "linear"] as const;
export const INDEXES = ["cceh", "cceh-cow", ...BASELINES] as const;
export type IndexName = (typeof INDEXES)[number];

export function baselinesAt(scale: Scale): readonly IndexName[] {
  return isTiny(scale) ? ["linear"] : BASELINES;
}

export function indexesAt(scale: Scale): readonly IndexName[] {
  return ["cceh", "cceh-cow", ...baselinesAt(scale)];
}

/**
 * The paper's latency for DRAM, where most of its experiments run. It applies to flushes, which took time there too.
 */
export const DRAM_NS = 120;

/** Delays only flushes. Loads skip the cache model, whose own cost would penalise a table that reads more slots. */
export class DramMedium extends CountingMedium {
  constructor({ medium, geometry }: PoolMemory, writeNs: number = DRAM_NS) {
    super(medium, geometry, { readNs: 0, writeNs });
  }

  protected override beforeLoad(): void {}
  protected override beforeStore(): void {}
}

/** What all the tables of one trial share. */
export interface TableSetup {
  readonly memory: PoolMemory;
  readonly medium: Medium;
  readonly keys: Keys;
  readonly seed: number;
}

export function setupFor(keyCount: number, seed: number): TableSetup {
  const memory = PoolMemory.allocate(poolBytesFor(keyCount));
  return { memory, medium: memory.medium, keys: new Keys(keyCount, "sparse", seed), seed };
}

export function dramSetupFor(
  keyCount: number,
  seed: number,
  writeNs?: number,
): TableSetup & { readonly medium: DramMedium } {
  const setup = setupFor(keyCount, seed);
  return { ...setup, medium: new DramMedium(setup.memory, writeNs) };
}

/**
 * `count` sizes, evenly spread from `size / 2` to `size`. In that range a static table passes once through all its load
 * factors.
 */
export function lastDoubling(size: number, count: number): number[] {
  return Array.from({ length: count }, (_, nth) => Math.ceil((size * (count + nth + 1)) / (2 * count)));
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, each) => sum + each) / values.length;
}

/** As "level 1.2×, path 3.4×". */
export function ratios(indexes: readonly IndexName[], of: (index: IndexName) => number): string {
  return indexes.map((index) => `${index} ${formatNumber(of(index))}×`).join(", ");
}

/** The table starts empty. Methods that return a number return nanoseconds per operation. */
export class TableFixture {
  /** The table holds the first `size` keys. */
  size: number = 0;
  standalone: StandaloneIndex;
  private readonly keys: Keys;
  private searches: number = 0;

  constructor({ memory, medium, keys, seed }: TableSetup, kind: IndexKind) {
    this.standalone = StandaloneIndex.empty(memory, kind, seed, medium);
    this.keys = keys;
  }

  /** The directory's bytes count as slots too. */
  get loadFactor(): number {
    return (this.size * Slot.bytes) / this.standalone.indexBytes;
  }

  insertNext(): void {
    this.standalone.insert(this.keys.at(this.size), this.size);
    this.size++;
  }

  find(nth: number): void {
    this.standalone.expectFound(this.keys.at(nth), nth);
  }

  growTo(size: number): number {
    return nanosecondsEach(size - this.size, () => this.insertNext());
  }

  findPresent(count: number): number {
    return nanosecondsEach(count, () => this.find(randomUint32(this.searches++, 0) % this.size));
  }

  /** Searches for the next `count` keys that are not yet inserted. The key set must have that many left. */
  findAbsent(count: number): number {
    return nanosecondsEach(count, (nth) => this.standalone.expectAbsent(this.keys.at(this.size + nth)));
  }

  check(): void {
    this.standalone.check(this.size);
  }
}

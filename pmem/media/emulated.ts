/** A medium that emulates the latency of persistent memory on an ordinary file, for experiments. */

import type { Length } from "../../base/units.js";
import { Size } from "../layout.js";
import type { Medium } from "../medium.js";
import { LayeredMedium, linesIn } from "./layered.js";

export interface Latencies {
  readonly readNs: number;
  readonly writeNs: number;
}

/** 16 MiB, direct-mapped: about the last-level cache of the papers' machines. Each thread has its own. */
const CACHE_LINES = 2 ** 18;

/** It counts flushes, fences and misses of a modelled cache, and spins for each flushed line and each miss. */
export class EmulatedMedium extends LayeredMedium {
  misses: number = 0;
  private readonly cache: Int32Array;
  private readonly lineMask: number;
  /**
   * The clock is too coarse and slow to time one short wait. So if a wait lasts too long, the next one is shortened.
   */
  private owedMs: number = 0;

  /** `cacheLines` is a power of two. */
  constructor(
    below: Medium,
    unitShift: number,
    private readonly latencies: Latencies,
    cacheLines: number = CACHE_LINES,
  ) {
    super(below, unitShift);
    this.cache = new Int32Array(cacheLines).fill(-1);
    this.lineMask = (cacheLines - 1) | 0;
  }

  fence(): void {
    this.fences++;
  }

  protected override beforeLoad(position: number, length: Length): void {
    const misses = this.loadIntoCache(position, length);
    this.misses += misses;
    this.spin(misses * this.latencies.readNs);
  }

  /** The cache hides the latency of a store. */
  protected override beforeStore(position: number, length: Length): void {
    this.loadIntoCache(position, length);
  }

  protected flushRange(position: number, length: Length): void {
    const lines = linesIn(position, length);
    this.flushedLines += lines;
    this.spin(lines * this.latencies.writeNs);
  }

  /** Returns how many of the lines were not in the cache. */
  protected loadIntoCache(position: number, length: Length): number {
    let misses = 0;
    for (let line = Math.floor(position / Size.line); line * Size.line < position + length; line++) {
      if (this.cache[line & this.lineMask] !== line) misses++;
      this.cache[line & this.lineMask] = line;
    }
    return misses;
  }

  protected spin(ns: number): void {
    this.owedMs += ns / 1e6;
    if (this.owedMs <= 0) return;
    const deadline = performance.now() + this.owedMs;
    do this.owedMs = deadline - performance.now();
    while (this.owedMs > 0);
    // At most 1 µs is carried over. A longer delay means that the thread was descheduled.
    this.owedMs = Math.max(this.owedMs, -0.001);
  }
}

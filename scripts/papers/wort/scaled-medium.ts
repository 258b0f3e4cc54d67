/** The paper's emulated persistent memory, with a modelled cache that shrinks with the number of keys. */

import type { Length, Page } from "../../../base/units.js";
import { Size } from "../../../pmem/layout.js";
import { CountingMedium } from "../harness/counting-medium.js";
import type { PoolMemory } from "../harness/pool-memory.js";

/**
 * The paper has 15 MB of cache for 128 million keys. With a cache that large, a million keys would almost never miss.
 */
const KEYS_PER_CACHE_LINE = 512;
const CACHE_LINES_MIN = 256;

export function cacheLinesFor(keys: number): number {
  return Math.max(CACHE_LINES_MIN, 2 ** Math.round(Math.log2(keys / KEYS_PER_CACHE_LINE)));
}

/** A miss of the cache, a flush by the index, or a flush by either the index or the allocator. */
export type Access = "read" | "write" | "anyWrite";

export class ScaledMedium extends CountingMedium {
  /** The delays may be changed at any time. */
  readonly addedNs: Record<Access, number> = { read: 0, write: 0, anyWrite: 0 };
  /** A page that was never flushed has volatile nodes, which the paper keeps in DRAM. Reading it is not delayed. */
  private readonly isPersistent: Uint8Array;

  constructor(memory: PoolMemory, keys: number) {
    super(memory.medium, memory.geometry, { readNs: 0, writeNs: 0 }, cacheLinesFor(keys));
    this.isPersistent = new Uint8Array(memory.geometry.pageCount);
  }

  /** For a new pool in the same memory. */
  forgetFlushes(): void {
    this.isPersistent.fill(0);
  }

  protected override beforeLoad(position: number, length: Length): void {
    const misses = this.loadIntoCache(position, length);
    if (misses === 0) return;
    this.misses += misses;
    this.spin(misses * this.addedNs.read * this.isPersistent[pageAt(position)]);
  }

  protected override flushRange(position: number, length: Length): void {
    const { addedNs, indexLines, flushedLines } = this;
    super.flushRange(position, length);
    this.isPersistent[pageAt(position)] = 1;
    this.spin((this.indexLines - indexLines) * addedNs.write + (this.flushedLines - flushedLines) * addedNs.anyWrite);
  }
}

function pageAt(position: number): Page {
  return Math.floor(position / Size.page);
}

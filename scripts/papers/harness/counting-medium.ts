/**
 * Emulated persistent memory that counts the allocator's flushed lines separately, because the papers leave them out.
 */

import type { Length } from "../../../base/units.js";
import { type Geometry, Region, Size } from "../../../pmem/layout.js";
import { EmulatedMedium, type Latencies } from "../../../pmem/media/emulated.js";
import type { Medium } from "../../../pmem/medium.js";

export class CountingMedium extends EmulatedMedium {
  allocatorLines: number = 0;
  private readonly heapStart: number;

  constructor(below: Medium, geometry: Geometry, latencies: Latencies, cacheLines?: number) {
    super(below, geometry.unitShift, latencies, cacheLines);
    this.heapStart = geometry.firstHeapPage * Size.page;
  }

  /** Includes the lines of the leaves, as the papers' counts do. */
  get indexLines(): number {
    return this.flushedLines - this.allocatorLines;
  }

  protected override flushRange(position: number, length: Length): void {
    const before = this.flushedLines;
    super.flushRange(position, length);
    if (this.isAllocatorMetadata(position)) this.allocatorLines += this.flushedLines - before;
  }

  protected isAllocatorMetadata(position: number): boolean {
    return position >= Region.intents && position < this.heapStart;
  }
}

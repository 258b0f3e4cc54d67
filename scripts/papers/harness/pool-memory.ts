/** Anonymous memory that an experiment formats as a pool, again for each measurement. */
import fs from "node:fs";
import { bytesOf } from "../../../base/bytes.js";
import type { Length, Offset } from "../../../base/units.js";
import { HASH_SEED_BYTES } from "../../../pmem/header.js";
import { Heap } from "../../../pmem/heap/heap.js";
import { Geometry, Size } from "../../../pmem/layout.js";
import { type Mapping, mapPrivate, preferHugePages, windowsOf } from "../../../pmem/mapping.js";
import { mediumOver } from "../../../pmem/media/choose.js";
import type { Latencies } from "../../../pmem/media/emulated.js";
import type { Medium } from "../../../pmem/medium.js";
import { formatPool } from "../../../pmem/pool-file.js";
import { CountingMedium } from "./counting-medium.js";
import { randomUint32 } from "./random.js";

const SMALLEST_PAGE_BYTES: Length = 4096;

/**
 * A warm-up and its measurement must share one of these. V8 compiles the first medium's addresses into the code as
 * constants, and never does so again once there is a second medium.
 */
export class PoolMemory {
  readonly geometry: Geometry;
  readonly medium: Medium;

  /** To share the memory, another thread passes the first thread's mapping. */
  constructor(readonly mapping: Mapping) {
    this.geometry = new Geometry(mapping.length);
    this.medium = mediumOver(mapping);
  }

  /** Every page is touched now, so that no measurement pays for a fault. */
  static allocate(poolBytes: Length): PoolMemory {
    const zeros = fs.openSync("/dev/zero", "r+");
    const mapping = mapPrivate(zeros, poolBytes);
    fs.closeSync(zeros);
    preferHugePages(mapping);
    for (const { u8: bytes } of windowsOf(mapping, Size.window).map(bytesOf)) {
      for (let at: Offset = 0; at < bytes.length; at += SMALLEST_PAGE_BYTES) bytes[at] = 0;
    }
    return new PoolMemory(mapping);
  }

  /** Makes it an empty pool. */
  format(seed: number): void {
    const { geometry } = this;
    bytesOf(windowsOf(this.mapping, Size.window)[0]).u8.fill(0, 0, geometry.firstHeapPage * Size.page);
    const hashSeed = Uint8Array.from({ length: HASH_SEED_BYTES }, (_, nth) => randomUint32(nth, seed));
    formatPool(this.medium, { poolBytes: geometry.poolBytes, indexName: "experiment", hashSeed }, Heap.format);
  }

  counting(latencies: Latencies = { readNs: 0, writeNs: 0 }): CountingMedium {
    return new CountingMedium(this.medium, this.geometry, latencies);
  }
}

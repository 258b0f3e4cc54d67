/**
 * Loads what the next few requests will need into the processor's cache. It takes no lock.
 *
 * A lookup is a chain of cache misses, and each waits for the one before. JavaScript has no prefetch instruction, but
 * loads for different keys do not wait for one another. So this interleaves the lookups of several keys.
 */
import { Slice } from "../../base/bytes.js";
import { DamagedPoolError } from "../../base/errors.js";
import type { Ref } from "../../base/units.js";
import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import { Size } from "../../pmem/layout.js";
import type { ItemIndex } from "../item/item-index.js";

/** The keys of the next few requests. */
export class KeyBatch {
  readonly keys: readonly Slice[] = Array.from({ length: BATCH_MAX_KEYS }, () => new Slice());
  count: number = 0;
  /** Whether any of the requests writes. */
  writes: boolean = false;

  get isFull(): boolean {
    return this.count === BATCH_MAX_KEYS;
  }

  clear(): void {
    this.count = 0;
    this.writes = false;
  }

  /** Adds a slice, which the caller must point at the key. */
  next(): Slice {
    return this.keys[this.count++];
  }
}

export class Prefetcher {
  private readonly leaves: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  constructor(private readonly items: ItemIndex) {}

  readonly prefetch = (batch: KeyBatch): void => {
    if (batch.count < 2) return;
    try {
      this.items.index.prefetch(batch.keys, batch.count, this.leaves);
      this.prefetchItems(batch.count, batch.writes);
    } catch (error) {
      // A freed block can point anywhere, and a load can pass the end of a window. The real lookup reports any real
      // damage.
      if (!(error instanceof DamagedPoolError || error instanceof RangeError || error instanceof TypeError))
        throw error;
    }
  };

  private prefetchItems(count: number, writes: boolean): void {
    const { leaves } = this;
    const { marks, heap, verifier } = this.items;
    const { medium, metadata, geometry } = heap;
    for (let nth = 0; nth < count; nth++) {
      const item = leaves[nth] as Ref;
      let loaded = medium.load32(item, 0) ^ medium.load32(item, Size.line - 4) ^ marks.markOf(item);
      if (verifier.isVerified(item)) loaded++;
      if (writes) loaded ^= metadata.takenIn(geometry.pageOf(item));
      // Stored only so that the compiler keeps the loads.
      leaves[nth] = loaded;
    }
  }
}

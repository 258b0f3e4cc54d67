/** Reports the heap's size classes as memcached's slabs, for `stats items`, `stats slabs` and the metrics. */
import type { Seconds } from "../../base/units.js";
import { ClassCounter, type Counters } from "../../metrics/counters.js";
import type { Gauges } from "../../store/stats/gauges.js";
import type { Slab, SlabUsage } from "../../store/stats/slabs.js";

type Numbers = Record<string, number>;

/** One slab's numbers, under memcached's names. */
export interface SlabReport {
  readonly id: number;
  /** Of all its pages. */
  readonly bytes: number;
  /** For `stats items`. */
  readonly items: Numbers;
  /** For `stats slabs`. */
  readonly chunks: Numbers;
  /** For `stats slabs` too. */
  readonly commands: Numbers;
  /** Unlike `cmd_set`, it leaves `cas` out. */
  readonly sets: number;
}

/**
 * The slabs that have pages or counts. One with no pages left is still listed, so that its counters do not seem to
 * reset.
 */
export function slabReports(gauges: Gauges, counters: Counters, now: Seconds, startedAt: Seconds): SlabReport[] {
  const ages = gauges.ages(now, startedAt);
  return gauges.slabUsage().flatMap(([slab, levels]) => {
    const total = (counter: ClassCounter): number =>
      slab.classes.reduce((sum, sizeClass) => sum + counters.totalInClass(counter, sizeClass), 0);
    const [losses, commands] = [lossesOf(total), commandsOf(total)];
    if (levels.bytes === 0 && Object.values({ ...losses, ...commands }).every((count) => count === 0)) return [];
    const seen = slab.classes.flatMap((sizeClass) => ages.get(sizeClass) ?? []);
    const items = {
      number: levels.items,
      ...(seen.length > 0 || levels.items === 0 ? { age: Math.max(0, ...seen) } : {}),
      mem_requested: levels.usedBytes,
      evicted_time: counters.idleOfLastEvicted(slab.classes),
      ...losses,
    };
    const chunks = chunksOf(slab, levels);
    return { id: slab.id, bytes: levels.bytes, items, chunks, commands, sets: total(ClassCounter.sets) };
  });
}

export function mallocedBytes(reports: readonly SlabReport[]): number {
  return reports.reduce((sum, { bytes }) => sum + bytes, 0);
}

function lossesOf(total: (counter: ClassCounter) => number): Numbers {
  return {
    evicted: total(ClassCounter.evictions),
    evicted_nonzero: total(ClassCounter.evictedWithExpiry),
    outofmemory: total(ClassCounter.outOfMemory),
    reclaimed: total(ClassCounter.reclaimed),
    expired_unfetched: total(ClassCounter.reclaimedUnfetched),
    evicted_unfetched: total(ClassCounter.evictedUnfetched),
  };
}

function commandsOf(total: (counter: ClassCounter) => number): Numbers {
  return {
    get_hits: total(ClassCounter.getHits),
    cmd_set: total(ClassCounter.sets) + total(ClassCounter.swaps),
    delete_hits: total(ClassCounter.deleteHits),
    incr_hits: total(ClassCounter.incrHits),
    decr_hits: total(ClassCounter.decrHits),
    cas_hits: total(ClassCounter.casHits),
    cas_badval: total(ClassCounter.casBadValue),
    touch_hits: total(ClassCounter.touchHits),
  };
}

function chunksOf({ chunkBytes, classes }: Slab, { spans, chunks, usedChunks }: SlabUsage): Numbers {
  return {
    chunk_size: chunkBytes,
    chunks_per_page: spans > 0 ? Math.round(chunks / spans) : classes[classes.length - 1].spanBlocks,
    total_pages: spans,
    total_chunks: chunks,
    used_chunks: usedChunks,
    free_chunks: Math.max(0, chunks - usedChunks),
  };
}

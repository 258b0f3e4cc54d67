/**
 * How each item is used: one word for every 32 bytes of the pool, in the `.access` file beside it, so that a `get`
 * dirties no page of the pool. Readers write it without the lock. It only guides eviction and answers questions about
 * use, so a lost update or a stale file harms no item.
 *
 *   a mark, low bits first   │ credit: 3 │ epoch: 5 │ fetched: 1 │ second of the last use: 23 │
 *
 * Credit is how many more times eviction will skip the item. The epoch is when it was written (see eviction-clock.ts),
 * or 0 for long ago.
 */

import { bytesOf, type Memory } from "../../base/bytes.js";
import type { Length, Ref, Seconds } from "../../base/units.js";
import { type Geometry, Size } from "../../pmem/layout.js";

export const enum Mark {
  creditMax = 7,
  epochShift = 3,
  epochMax = 31,
  fetched = 1 << 8,
  secondShift = 9,
  bytes = 4,
}

/**
 * The stored second wraps after 97 days. A use that seems almost that old was recorded by a clock that is ahead of
 * ours.
 */
const IDLE_MAX: Seconds = 96 * 24 * 60 * 60;

export const MARKS_WINDOW_BYTES: Length = (Size.window >> Size.blockMinShift) * Mark.bytes;

export function usageMarksBytes(geometry: Geometry): Length {
  return (geometry.poolBytes / Size.blockMin) * Mark.bytes;
}

function wordsOf(memory: Memory): Int32Array {
  const { buffer, byteOffset, length } = bytesOf(memory).u8;
  return new Int32Array(buffer, byteOffset, length / Mark.bytes);
}

export class UsageMarks {
  private readonly windows: (Int32Array | undefined)[];
  private readonly unitShift: number;

  constructor(
    private readonly memories: readonly Memory[],
    geometry: Geometry,
  ) {
    this.windows = memories.map((memory) => (typeof memory === "function" ? undefined : wordsOf(memory)));
    this.unitShift = geometry.unitShift;
  }

  readonly markOf = (item: Ref): number => {
    return this.windowOf(item)[this.wordOf(item)];
  };

  setMark(item: Ref, mark: number): void {
    this.windowOf(item)[this.wordOf(item)] = mark;
  }

  /** A hot item's word is written once a second, so that every core can keep it in its cache. */
  noteUse(item: Ref, now: Seconds, isFetch: boolean): void {
    const mark = this.markOf(item);
    const earned = (mark & Mark.creditMax) < Mark.creditMax ? 1 : 0;
    const next =
      (now << Mark.secondShift) | (isFetch ? Mark.fetched : 0) | ((mark & ~(-1 << Mark.secondShift)) + earned);
    if (next !== mark) this.setMark(item, next);
  }

  wasFetched(item: Ref): boolean {
    return (this.markOf(item) & Mark.fetched) !== 0;
  }

  /** Undefined if the file has no record of the item, as after the pool was copied without it. */
  idleSeconds(item: Ref, now: Seconds): Seconds | undefined {
    const mark = this.markOf(item);
    const idle = ((now << Mark.secondShift) - (mark & (-1 << Mark.secondShift))) >>> Mark.secondShift;
    if (mark === 0) return undefined;
    return idle > IDLE_MAX ? 0 : idle;
  }

  private windowOf(item: Ref): Int32Array {
    const nth = item >> (Size.windowShift - this.unitShift);
    return this.windows[nth] ?? this.open(nth);
  }

  private open(nth: number): Int32Array {
    const words = wordsOf(this.memories[nth]);
    this.windows[nth] = words;
    return words;
  }

  private wordOf(item: Ref): number {
    return ((item << this.unitShift) & (Size.window - 1)) >> Size.blockMinShift;
  }
}

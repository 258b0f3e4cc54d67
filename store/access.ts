/**
 * How each item is used: one byte for every 32 of the pool, in a file beside it, so that a `get` dirties no page of the
 * pool. Readers write it without the lock. It only guides eviction, so a lost update or a stale file is harmless.
 *
 *   a mark, low bits first   │ credit: 3 │ epoch: 5 │
 *
 * Credit is how many more passes of the clock hand the item survives. The epoch is when it was written, or 0 for long ago.
 */
import { type Geometry, Size } from "../pmem/layout.js";
import type { Length, Offset, Ref } from "../pmem/units.js";

export const enum Mark {
  creditMax = 7,
  epochShift = 3,
  epochMax = 31,
}

export const ACCESS_WINDOW_BYTES: Length = Size.window >> Size.blockMinShift;

export function accessBytes(geometry: Geometry): Length {
  return geometry.poolBytes / Size.blockMin;
}

export class Access {
  private readonly windows: Uint8Array[];
  private readonly unitShift: number;

  constructor(buffers: readonly ArrayBufferLike[], geometry: Geometry) {
    this.windows = buffers.map((buffer) => new Uint8Array(buffer));
    this.unitShift = geometry.unitShift;
  }

  markOf(item: Ref): number {
    return this.windowOf(item)[this.byteOf(item)];
  }

  setMark(item: Ref, mark: number): void {
    this.windowOf(item)[this.byteOf(item)] = mark;
  }

  /** A hot item's byte is only read, so that its line can stay in the cache of every core. */
  noteUse(item: Ref): void {
    const mark = this.markOf(item);
    if ((mark & Mark.creditMax) < Mark.creditMax) this.setMark(item, mark + 1);
  }

  private windowOf(item: Ref): Uint8Array {
    return this.windows[item >> (Size.windowShift - this.unitShift)];
  }

  private byteOf(item: Ref): Offset {
    return ((item << this.unitShift) & (Size.window - 1)) >> Size.blockMinShift;
  }
}

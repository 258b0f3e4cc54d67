/**
 * One thread's spare buffers, in sizes that are powers of two. It keeps as many as were needed recently, to make little
 * garbage.
 */
import { Bytes } from "../../../base/bytes.js";
import type { Length } from "../../../base/units.js";
import { discard } from "../../../pmem/mapping.js";

const BUFFER_MIN_SHIFT = 11;
const SHIFTS = 33;

/** The size of the buffer that holds `least`. */
export function bufferBytes(least: Length): Length {
  return 2 ** shiftFor(least);
}

export class BufferPool {
  private readonly spares: Bytes[][] = Array.from({ length: SHIFTS }, () => []);
  /** How many of each size have lain unused since the last trim. */
  private readonly unused: Int32Array = new Int32Array(SHIFTS);
  private spareBytes: Length = 0;

  take(least: Length): Bytes {
    const shift = shiftFor(least);
    const spare = this.spares[shift].pop();
    this.unused[shift] = Math.min(this.unused[shift], this.spares[shift].length);
    if (spare === undefined) return Bytes.allocate(2 ** shift);
    this.spareBytes -= spare.u8.length;
    return spare;
  }

  give(buffer: Bytes): void {
    this.spares[shiftFor(buffer.u8.length)].push(buffer);
    this.spareBytes += buffer.u8.length;
  }

  /** The largest go first, since their pages go back to the system at once. */
  keepAtMost(bytes: Length): void {
    for (let shift = SHIFTS - 1; this.spareBytes > bytes && shift >= BUFFER_MIN_SHIFT; shift--) {
      this.release(shift, Math.ceil((this.spareBytes - bytes) / 2 ** shift));
    }
  }

  trim(): void {
    for (let shift = BUFFER_MIN_SHIFT; shift < SHIFTS; shift++) {
      if (this.spares[shift].length === 0) continue;
      this.release(shift, this.unused[shift]);
      this.unused[shift] = this.spares[shift].length;
    }
  }

  private release(shift: number, count: number): void {
    for (const buffer of this.spares[shift].splice(0, count)) {
      this.spareBytes -= buffer.u8.length;
      discard(buffer);
    }
    this.unused[shift] = Math.max(0, this.unused[shift] - count);
  }
}

function shiftFor(length: Length): number {
  return Math.max(BUFFER_MIN_SHIFT, 32 - Math.clz32(length - 1));
}

import { Bytes } from "../pmem/bytes.js";
import { discard } from "../pmem/mapping.js";
import type { Length } from "../pmem/units.js";

const BUFFER_MIN_SHIFT = 11;
const SHIFTS = 33;

/** One thread's spare buffers, by power of two. It keeps as many as were needed lately, and so makes little garbage. */
export class BufferPool {
  private readonly spares: Bytes[][] = Array.from({ length: SHIFTS }, () => []);
  /** How many of each size have lain unused since the last trim. */
  private readonly unused: Int32Array = new Int32Array(SHIFTS);

  take(least: Length): Bytes {
    const shift = Math.max(BUFFER_MIN_SHIFT, shiftFor(least));
    const spare = this.spares[shift].pop();
    this.unused[shift] = Math.min(this.unused[shift], this.spares[shift].length);
    return spare ?? Bytes.allocate(2 ** shift);
  }

  give(buffer: Bytes): void {
    this.spares[shiftFor(buffer.u8.length)].push(buffer);
  }

  trim(): void {
    for (let shift = BUFFER_MIN_SHIFT; shift < SHIFTS; shift++) {
      const spares = this.spares[shift];
      if (spares.length === 0) continue;
      for (const buffer of spares.splice(0, this.unused[shift])) discard(buffer);
      this.unused[shift] = spares.length;
    }
  }
}

function shiftFor(length: Length): number {
  return 32 - Math.clz32(length - 1);
}

import { Bytes, copyBytes } from "../pmem/bytes.js";
import { type Length, MIB, type Offset } from "../pmem/units.js";

const BUFFER_MIN_SHIFT = 11;
/** A thread keeps this much in spare buffers, and leaves the rest to the garbage collector. */
const SPARE_MAX_BYTES: Length = 4 * MIB;
const NO_BUFFER: Bytes = Bytes.allocate(0);

/** One thread's spare buffers, by power of two. */
export class BufferPool {
  private readonly spares: Bytes[][] = Array.from({ length: 33 }, () => []);
  private spareBytes: Length = 0;

  take(least: Length): Bytes {
    const shift = Math.max(BUFFER_MIN_SHIFT, shiftFor(least));
    const spare = this.spares[shift].pop();
    if (spare === undefined) return Bytes.allocate(2 ** shift);
    this.spareBytes -= spare.u8.length;
    return spare;
  }

  give(buffer: Bytes): void {
    const length = buffer.u8.length;
    if (length === 0 || this.spareBytes + length > SPARE_MAX_BYTES) return;
    this.spares[shiftFor(length)].push(buffer);
    this.spareBytes += length;
  }

  /** Lets go of the spares, so that an idle server does not keep the memory of its busiest moment. */
  trim(): void {
    for (const spares of this.spares) spares.length = 0;
    this.spareBytes = 0;
  }
}

function shiftFor(length: Length): number {
  return 32 - Math.clz32(length - 1);
}

/** A queue of bytes that is contiguous, and holds no memory while it is empty, as it mostly is. */
export class Spool {
  bytes: Bytes = NO_BUFFER;
  start: Offset = 0;
  end: Offset = 0;

  constructor(private readonly pool: BufferPool) {}

  get length(): Length {
    return this.end - this.start;
  }

  append(from: Bytes, start: Offset, end: Offset): void {
    const more = end - start;
    if (this.end + more > this.bytes.u8.length) this.makeRoom(more);
    copyBytes(this.bytes, this.end, from, start, more);
    this.end += more;
  }

  /** Drops the bytes before `position`. */
  dropTo(position: Offset): void {
    this.start = position;
    if (position === this.end) this.adopt(NO_BUFFER, 0);
  }

  private makeRoom(more: Length): void {
    const length = this.length;
    const larger = this.pool.take(length + more);
    copyBytes(larger, 0, this.bytes, this.start, length);
    this.adopt(larger, length);
  }

  private adopt(buffer: Bytes, end: number): void {
    this.pool.give(this.bytes);
    this.bytes = buffer;
    this.start = 0;
    this.end = end;
  }
}

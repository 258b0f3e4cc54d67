import { Bytes, copyBytes } from "../pmem/bytes.js";
import type { Length, Offset } from "../pmem/units.js";
import type { BufferPool } from "./buffer-pool.js";

const NO_BUFFER: Bytes = Bytes.allocate(0);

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
    if (this.bytes !== NO_BUFFER) this.pool.give(this.bytes);
    this.bytes = buffer;
    this.start = 0;
    this.end = end;
  }
}

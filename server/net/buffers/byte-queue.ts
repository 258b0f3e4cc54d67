/** A queue of bytes in one contiguous buffer. It holds no memory while it is empty, which is most of the time. */
import { Bytes, copyBytes } from "../../../base/bytes.js";
import type { Length, Offset } from "../../../base/units.js";
import { addressOf } from "../../../pmem/mapping.js";
import type { Budget, BufferHolder } from "./budget.js";

const NO_BUFFER: Bytes = Bytes.allocate(0);

export class ByteQueue {
  bytes: Bytes = NO_BUFFER;
  start: Offset = 0;
  end: Offset = 0;

  constructor(
    private readonly budget: Budget,
    private readonly holder: BufferHolder,
    private readonly isForReplies: boolean,
  ) {}

  get length(): Length {
    return this.end - this.start;
  }

  get capacity(): Length {
    return this.bytes.u8.length;
  }

  append(from: Bytes, start: Offset, end: Offset): void {
    const more = end - start;
    if (this.end + more > this.capacity) this.moveTo(this.length + more, this.length);
    copyBytes(this.bytes, this.end, from, start, more);
    this.end += more;
  }

  /** Makes room for `length` in all, so that it need not grow in steps. */
  reserve(length: Length): void {
    if (this.start + length > this.capacity) this.moveTo(length, this.length);
  }

  /** Makes room for `more`, and returns its address, for the kernel to fill. The caller then moves `end`. */
  addressOfRoom(more: Length): number {
    this.reserve(this.length + more);
    return addressOf(this.bytes) + this.end;
  }

  /** Drops the bytes before `position`. */
  dropTo(position: Offset): void {
    this.start = position;
    if (position === this.end) this.adopt(NO_BUFFER, 0);
  }

  /** Drops `count` bytes that follow the first `length`. */
  cutAfter(length: Length, count: Length): void {
    if (count === 0) return;
    this.bytes.u8.copyWithin(this.start + count, this.start, this.start + length);
    this.start += count;
  }

  /** Drops all but the first `length` bytes, and the memory that the rest took. */
  keepFirst(length: Length): void {
    this.moveTo(length, length);
  }

  private moveTo(capacity: Length, kept: Length): void {
    const buffer = this.budget.take(capacity, this.isForReplies, this.holder);
    copyBytes(buffer, 0, this.bytes, this.start, kept);
    this.adopt(buffer, kept);
  }

  private adopt(buffer: Bytes, end: number): void {
    if (this.bytes !== NO_BUFFER) this.budget.give(this.bytes, this.isForReplies);
    this.bytes = buffer;
    this.start = 0;
    this.end = end;
  }
}

import { Bytes, copyBytes, type Slice } from "../pmem/bytes.js";
import { discard } from "../pmem/mapping.js";
import type { Length, Offset } from "../pmem/units.js";
import { writeDecimal } from "../store/decimal.js";

const USUAL_BYTES: Length = 1024 * 1024;
const DECIMAL_MAX_BYTES: Length = 16;

/** The replies of one thread that are not yet sent. Its connections take turns to append, and share the memory. */
export class Output {
  end: Offset = 0;
  /** Replaced when it must grow, so positions in it are kept as offsets. */
  bytes: Bytes = Bytes.allocate(USUAL_BYTES);
  private capacity: Length = USUAL_BYTES;

  append(slice: Slice): void {
    this.reserve(slice.length);
    copyBytes(this.bytes, this.end, slice.bytes, slice.start, slice.length);
    this.end += slice.length;
  }

  /** Appends a space, then a whole number below 2⁵³. */
  appendField(value: number): void {
    this.reserve(1 + DECIMAL_MAX_BYTES);
    this.bytes.u8[this.end] = 0x20;
    this.end = writeDecimal(this.bytes.u8, this.end + 1, value);
  }

  endLine(): void {
    this.reserve(2);
    this.bytes.view.setUint16(this.end, 0x0d0a);
    this.end += 2;
  }

  /** Gives back what a large value made it take. */
  shrink(): void {
    if (this.end === 0 && this.capacity > USUAL_BYTES) this.resize(USUAL_BYTES);
  }

  private reserve(more: Length): void {
    if (this.end + more > this.capacity) this.resize(this.end + more + USUAL_BYTES);
  }

  private resize(capacity: Length): void {
    const bytes = Bytes.allocate(capacity);
    bytes.u8.set(this.bytes.u8.subarray(0, this.end));
    discard(this.bytes);
    this.bytes = bytes;
    this.capacity = capacity;
  }
}

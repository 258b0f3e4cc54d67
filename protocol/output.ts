/** The buffer for one thread's replies. Its connections share it, and append to it in turn. */
import { Bytes, copyBytes, Slice } from "../base/bytes.js";
import { UINT64_MAX_DIGITS, type Uint64, writeUint64 } from "../base/decimal.js";
import type { Length, Offset } from "../base/units.js";
import { addressOf, discard } from "../pmem/mapping.js";

const USUAL_BYTES: Length = 1024 * 1024;
const SPACE = 0x20;

export class Output {
  end: Offset = 0;
  /** Replaced when it must grow, so positions in it are kept as offsets. */
  bytes: Bytes = Bytes.allocate(USUAL_BYTES);
  /** Of `bytes`, for system calls. */
  address: number = addressOf(this.bytes);
  private capacity: Length = USUAL_BYTES;

  append(slice: Slice): void {
    this.reserve(slice.length);
    copyBytes(this.bytes, this.end, slice.bytes, slice.start, slice.length);
    this.end += slice.length;
  }

  /** One byte for each character. It allocates, and so is not for the request path. */
  appendText(text: string): void {
    this.append(Slice.of(text));
  }

  /** The same for a few characters, and without allocating. */
  appendShortText(text: string): void {
    const start = this.extend(text.length);
    const { u8 } = this.bytes;
    for (let nth = 0; nth < text.length; nth++) u8[start + nth] = text.charCodeAt(nth);
  }

  appendNumber(value: Uint64): void {
    this.reserve(UINT64_MAX_DIGITS);
    this.end = writeUint64(this.bytes.u8, this.end, value);
  }

  /** Appends a space, then a number. */
  appendField(value: Uint64): void {
    this.reserve(1 + UINT64_MAX_DIGITS);
    this.bytes.u8[this.end] = SPACE;
    this.end = writeUint64(this.bytes.u8, this.end + 1, value);
  }

  appendSpace(): void {
    const at = this.extend(1);
    this.bytes.u8[at] = SPACE;
  }

  /** Appends a space, then one character. */
  appendLetter(char: number): void {
    this.appendPair((SPACE << 8) | char);
  }

  /** Appends two characters, the first of which is in the high byte. */
  appendPair(chars: number): void {
    const at = this.extend(2);
    this.bytes.view.setUint16(at, chars);
  }

  endLine(): void {
    this.appendPair(0x0d0a);
  }

  /** Adds `length` bytes for the caller to fill, and returns where they start. */
  extend(length: Length): Offset {
    this.reserve(length);
    this.end += length;
    return this.end - length;
  }

  /** Returns to the usual size after a large value. */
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
    this.address = addressOf(bytes);
    this.capacity = capacity;
  }
}

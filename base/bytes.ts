/** Views of memory, and ways to copy and compare bytes without allocating. */
import type { Length, Offset } from "./units.js";

/** A range of memory, with the two views that the request path needs. Making one allocates; using one does not. */
export class Bytes {
  readonly u8: Uint8Array;
  readonly view: DataView;

  constructor(buffer: ArrayBufferLike, start: Offset = 0, length: Length = buffer.byteLength - start) {
    this.u8 = new Uint8Array(buffer, start, length);
    this.view = new DataView(buffer, start, length);
  }

  static allocate(length: Length): Bytes {
    return new Bytes(new ArrayBuffer(length));
  }

  static over(array: Uint8Array): Bytes {
    return new Bytes(array.buffer, array.byteOffset, array.length);
  }
}

/** A whole buffer, a range of one, or a function that makes the range. That is slow, so it waits for the first use. */
export type Memory = ArrayBufferLike | Bytes | (() => Bytes);

export function bytesOf(memory: Memory): Bytes {
  if (typeof memory === "function") return memory();
  return memory instanceof Bytes ? memory : new Bytes(memory);
}

const NO_BYTES: Bytes = Bytes.allocate(0);

/** Points at a key or a value without copying it. A slice is made once, and used again for each request. */
export class Slice {
  bytes: Bytes = NO_BYTES;
  start: Offset = 0;
  length: Length = 0;

  /** A slice over `content`. A string is read as Latin-1: one byte for each character. */
  static of(content: string | Uint8Array): Slice {
    const array = typeof content === "string" ? Buffer.from(content, "latin1") : content;
    return new Slice().point(Bytes.over(array), 0, array.length);
  }

  point(bytes: Bytes, start: Offset, length: Length): this {
    this.bytes = bytes;
    this.start = start;
    this.length = length;
    return this;
  }

  toBuffer(): Buffer {
    return Buffer.from(this.bytes.u8.subarray(this.start, this.start + this.length));
  }

  toString(): string {
    return this.toBuffer().toString("latin1");
  }
}

/** A native copy costs about 70 ns to set up. A loop copies this many bytes in that time. */
const NATIVE_COPY_MIN_BYTES: Length = 160;

/** The two ranges must not overlap. */
export function copyBytes(to: Bytes, toAt: Offset, from: Bytes, fromAt: Offset, length: Length): void {
  if (length < 4 || length >= NATIVE_COPY_MIN_BYTES) {
    copyTinyOrLong(to.u8, toAt, from.u8, fromAt, length);
    return;
  }
  const target = to.view;
  const source = from.view;
  const last = length - 4;
  for (let at = 0; at < last; at += 4) target.setInt32(toAt + at, source.getInt32(fromAt + at, true), true);
  target.setInt32(toAt + last, source.getInt32(fromAt + last, true), true);
}

function copyTinyOrLong(to: Uint8Array, toAt: Offset, from: Uint8Array, fromAt: Offset, length: Length): void {
  if (length >= NATIVE_COPY_MIN_BYTES) to.set(from.subarray(fromAt, fromAt + length), toAt);
  else for (let at = 0; at < length; at++) to[toAt + at] = from[fromAt + at];
}

/** How many leading bytes of the two ranges agree, up to `length`. */
export function sharedLength(a: Bytes, aAt: Offset, b: Bytes, bAt: Offset, length: Length): Length {
  const left = a.view;
  const right = b.view;
  let at = 0;
  while (at + 4 <= length && left.getInt32(aAt + at, true) === right.getInt32(bAt + at, true)) at += 4;
  while (at < length && left.getUint8(aAt + at) === right.getUint8(bAt + at)) at++;
  return at;
}

/** Negative if `a` sorts first. For keys it is quicker than `Buffer.compare`, which is a call out of compiled code. */
export function compareSlices(a: Slice, b: Slice): number {
  const shorter = Math.min(a.length, b.length);
  const shared = sharedLength(a.bytes, a.start, b.bytes, b.start, shorter);
  return shared < shorter ? a.bytes.u8[a.start + shared] - b.bytes.u8[b.start + shared] : a.length - b.length;
}

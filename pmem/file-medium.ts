import { Bytes, copyBytes, type Slice } from "./bytes.js";
import { Size } from "./layout.js";
import type { Medium } from "./medium.js";
import type { Length, Offset, Ref } from "./units.js";

const countAsDouble: Float64Array = new Float64Array(1);
const countAsBits: BigInt64Array = new BigInt64Array(countAsDouble.buffer);

/**
 * A pool in the page cache, which outlives the process. Every store that was executed survives `kill -9`, so that
 * flush and fence have nothing to do: the order that matters is the order around a commit, and `Atomics` keeps that.
 *
 * The pool is seen through windows of 1 GiB, because larger offsets leave V8's fast path. No block crosses a window.
 */
export class FileMedium implements Medium {
  private readonly windows: Bytes[];
  private readonly words: Int32Array[];
  private readonly first: DataView;
  private readonly windowShift: number;

  constructor(
    buffers: readonly ArrayBufferLike[],
    private readonly unitShift: number,
  ) {
    this.windows = buffers.map((buffer) => new Bytes(buffer));
    this.words = buffers.map((buffer) => new Int32Array(buffer));
    this.first = this.windows[0].view;
    this.windowShift = Size.windowShift - unitShift;
  }

  load32(block: Ref, at: Offset): number {
    return this.viewOf(block).getInt32(this.startOf(block) + at, true);
  }

  loadCount(block: Ref, at: Offset): number {
    return this.viewOf(block).getFloat64(this.startOf(block) + at, true);
  }

  borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice {
    return slice.point(this.windows[block >> this.windowShift], this.startOf(block) + at, length);
  }

  store32(block: Ref, at: Offset, value: number): void {
    this.viewOf(block).setInt32(this.startOf(block) + at, value, true);
  }

  storeBytes(block: Ref, at: Offset, from: Bytes, start: Offset, length: Length): void {
    copyBytes(this.windows[block >> this.windowShift], this.startOf(block) + at, from, start, length);
  }

  commit32(block: Ref, at: Offset, value: number): void {
    Atomics.store(this.words[block >> this.windowShift], (this.startOf(block) + at) >> 2, value);
  }

  commitCount(block: Ref, at: Offset, value: number): void {
    countAsDouble[0] = value;
    const word = new BigInt64Array(this.viewOf(block).buffer, this.startOf(block) + at, 1);
    Atomics.store(word, 0, countAsBits[0]);
  }

  flush(_block: Ref, _at: Offset, _length: Length): void {}

  fence(): void {}

  private viewOf(block: Ref): DataView {
    const window = block >> this.windowShift;
    return window === 0 ? this.first : this.windows[window].view;
  }

  /** Where a block starts within its window. */
  protected startOf(block: Ref): Offset {
    return (block << this.unitShift) & (Size.window - 1);
  }
}

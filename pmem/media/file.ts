/** The default medium: a mapped file, in which flush and fence do nothing. */
import { type Bytes, bytesOf, copyBytes, type Memory, type Slice } from "../../base/bytes.js";
import { DamagedPoolError } from "../../base/errors.js";
import { keepOrder } from "../../base/ordering.js";
import type { Length, Offset, Ref } from "../../base/units.js";
import { Size } from "../layout.js";
import type { Medium } from "../medium.js";

/** One window, and a view of it for each width that must not tear. */
class Window {
  /** V8 compiles this field into the code as a constant. It does not do so for the length of a view. */
  readonly length: Length;
  readonly bytes: Bytes;
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  readonly wideWords: BigInt64Array;

  constructor(memory: Memory) {
    this.bytes = bytesOf(memory);
    const { buffer, byteOffset, length } = this.bytes.u8;
    this.length = length & ~7;
    this.words = new Int32Array(buffer, byteOffset, length >> 2);
    this.doubles = new Float64Array(buffer, byteOffset, length >> 3);
    this.wideWords = new BigInt64Array(buffer, byteOffset, length >> 3);
  }

  /** The slow path, for an access that is unaligned or out of bounds. The latter throws. */
  viewOver(place: Offset, length: Length): DataView {
    if (place < 0 || place + length > this.length) throw outOfPool();
    return this.bytes.view;
  }
}

function outOfPool(): DamagedPoolError {
  return new DamagedPoolError("a reference leads out of the file");
}

/**
 * A pool in the page cache, which outlives the process. Every store that was executed survives `kill -9`, so flush and
 * fence have nothing to do. Only the order of stores around a commit matters, and the commit methods keep that order.
 *
 * The pool is seen through windows of 1 GiB, because larger offsets leave V8's fast path. No block crosses a window.
 *
 * Until V8 has optimised its caller, a DataView moves a word byte by byte, and another thread can see it torn. So a word
 * goes through a typed array, and the DataView gets only what is unaligned.
 *
 * The class closes over the pool instead of keeping it in fields. V8 compiles captured constants into the code, so
 * that a load from a one-window pool is a shift, a bounds check and a move.
 */
export function fileMedium(memories: readonly Memory[], unitShift: number): Medium {
  const windows = memories.map((memory) => (typeof memory === "function" ? undefined : new Window(memory)));
  const wide = new BigInt64Array(1);
  const wideView = new DataView(wide.buffer);
  const first = windows[0] ?? new Window(memories[0]);
  const firstWords = first.words;
  const shift = unitShift;
  const windowShift = Size.windowShift - unitShift;

  const windowCount = windows.length;
  const emptyWindow = new Window(new ArrayBuffer(0));

  function open(nth: number): Window {
    if (nth < 0 || nth >= windowCount) return emptyWindow;
    windows[nth] = new Window(memories[nth]);
    return windows[nth];
  }
  const windowOf =
    windows.length === 1
      ? (): Window => first
      : (block: Ref): Window => windows[block >> windowShift] ?? open(block >> windowShift);
  const startOf = (block: Ref): Offset => (block << shift) & (Size.window - 1);

  class FileMedium implements Medium {
    load32(block: Ref, at: Offset): number {
      const window = windowOf(block);
      const place = (startOf(block) + at) | 0;
      if ((at & 3) === 0 && place >>> 0 < window.length) return window.words[place >>> 2];
      return window.viewOver(place, 4).getInt32(place, true);
    }

    loadFixed(at: Offset): number {
      return firstWords[at >>> 2];
    }

    loadDouble(block: Ref, at: Offset): number {
      const window = windowOf(block);
      const place = (startOf(block) + at) | 0;
      if ((at & 7) === 0 && place >>> 0 < window.length) return window.doubles[place >>> 3];
      return window.viewOver(place, 8).getFloat64(place, true);
    }

    borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice {
      const window = windowOf(block);
      const place = (startOf(block) + at) | 0;
      // With one window, `windowOf` ignores the top bits of a reference. A slice may be an item, so they are checked
      // here.
      if (block >>> windowShift >= windowCount || (place | length | (window.length - place - length)) < 0)
        throw outOfPool();
      return slice.point(window.bytes, place, length);
    }

    store32(block: Ref, at: Offset, value: number): void {
      const window = windowOf(block);
      const place = (startOf(block) + at) | 0;
      if ((at & 3) === 0 && place >>> 0 < window.length) window.words[place >>> 2] = value;
      else window.viewOver(place, 4).setInt32(place, value | 0, true);
    }

    storeFixed(at: Offset, value: number): void {
      firstWords[at >>> 2] = value;
    }

    storeDouble(block: Ref, at: Offset, value: number): void {
      const window = windowOf(block);
      const place = (startOf(block) + at) | 0;
      if ((at & 7) === 0 && place >>> 0 < window.length) window.doubles[place >>> 3] = value;
      else window.viewOver(place, 8).setFloat64(place, value, true);
    }

    storeBytes(block: Ref, at: Offset, from: Bytes, start: Offset, length: Length): void {
      copyBytes(windowOf(block).bytes, (startOf(block) + at) | 0, from, start, length);
    }

    commit32(block: Ref, at: Offset, value: number): void {
      keepOrder();
      this.store32(block, at, value);
      keepOrder();
    }

    commit64(block: Ref, at: Offset, low: number, high: number): void {
      wideView.setInt32(0, low, true);
      wideView.setInt32(4, high, true);
      Atomics.store(windowOf(block).wideWords, (startOf(block) + at) >> 3, wide[0]);
      keepOrder();
    }

    commitCount(block: Ref, at: Offset, value: number): void {
      keepOrder();
      this.storeDouble(block, at, value);
      keepOrder();
    }

    flush(): void {}

    fence(): void {}
  }
  return new FileMedium();
}

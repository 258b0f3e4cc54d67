import { Bytes, copyBytes, type Slice } from "../bytes.js";
import { Size } from "../layout.js";
import type { Medium } from "../medium.js";
import type { Length, Offset, Ref } from "../units.js";

/**
 * A pool in the page cache, which outlives the process. Every store that was executed survives `kill -9`, so that
 * flush and fence have nothing to do: the order that matters is the order around a commit, and `Atomics` keeps that.
 *
 * The pool is seen through windows of 1 GiB, because larger offsets leave V8's fast path. No block crosses a window.
 *
 * The class closes over the pool instead of keeping it in fields. V8 compiles captured constants into the code, so
 * that a load from a one-window pool is a shift, a bounds check and a move.
 */
export function fileMedium(buffers: readonly ArrayBufferLike[], unitShift: number): Medium {
  const windows = buffers.map((buffer) => new Bytes(buffer));
  const views = windows.map((window) => window.view);
  const words = buffers.map((buffer) => new Int32Array(buffer));
  const wideWords = buffers.map((buffer) => new BigInt64Array(buffer, 0, buffer.byteLength >> 3));
  const wide = new BigInt64Array(1);
  const wideView = new DataView(wide.buffer);
  const [firstWindow] = windows;
  const [firstView] = views;
  const shift = unitShift;
  const windowShift = Size.windowShift - unitShift;
  const isWhole = windows.length === 1;

  const windowOf = isWhole ? (): Bytes => firstWindow : (block: Ref): Bytes => windows[block >> windowShift];
  const viewOf = isWhole ? (): DataView => firstView : (block: Ref): DataView => views[block >> windowShift];
  const place = (block: Ref, at: Offset): Offset => (((block << shift) & (Size.window - 1)) + at) | 0;

  class FileMedium implements Medium {
    load32(block: Ref, at: Offset): number {
      return viewOf(block).getInt32(place(block, at), true);
    }

    loadFixed(at: Offset): number {
      return firstView.getInt32(at, true);
    }

    loadDouble(block: Ref, at: Offset): number {
      return viewOf(block).getFloat64(place(block, at), true);
    }

    borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice {
      return slice.point(windowOf(block), place(block, at), length);
    }

    store32(block: Ref, at: Offset, value: number): void {
      viewOf(block).setInt32(place(block, at), value | 0, true);
    }

    storeFixed(at: Offset, value: number): void {
      firstView.setInt32(at, value | 0, true);
    }

    storeDouble(block: Ref, at: Offset, value: number): void {
      viewOf(block).setFloat64(place(block, at), value, true);
    }

    storeBytes(block: Ref, at: Offset, from: Bytes, start: Offset, length: Length): void {
      copyBytes(windowOf(block), place(block, at), from, start, length);
    }

    commit32(block: Ref, at: Offset, value: number): void {
      Atomics.store(words[block >> windowShift], place(block, at) >> 2, value);
    }

    commit64(block: Ref, at: Offset, low: number, high: number): void {
      wideView.setInt32(0, low, true);
      wideView.setInt32(4, high, true);
      Atomics.store(wideWords[block >> windowShift], place(block, at) >> 3, wide[0]);
    }

    commitCount(block: Ref, at: Offset, value: number): void {
      wideView.setFloat64(0, value, true);
      Atomics.store(wideWords[block >> windowShift], place(block, at) >> 3, wide[0]);
    }

    flush(): void {}

    fence(): void {}
  }
  return new FileMedium();
}

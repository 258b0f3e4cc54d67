/** The interface through which all code reads and writes a pool. Its implementations are in media/. */
import type { Bytes, Slice } from "../base/bytes.js";
import type { Length, Offset, Ref } from "../base/units.js";

/**
 * Loads, stores, flushes and fences. Each takes a position as a block and an offset within that block.
 *
 * A store may reach the device at any time after it is made, and is sure to have done so only after a flush of its
 * line and then a fence. So every change follows one rule:
 *
 *   build out of place → flush → fence → one commit → flush → fence → free the old
 *
 * A process uses one implementation, which keeps these calls monomorphic and lets V8 inline them.
 */
export interface Medium {
  /** An aligned load or store is atomic. One outside the pool throws `DamagedPoolError`, and so does `borrow`. */
  load32(block: Ref, at: Offset): number;
  /** `load32(BASE, at)` for an aligned word before the heap, in a third of the instructions. */
  loadFixed(at: Offset): number;
  /** A count, a whole number below 2⁵³, is kept as a double, so that one load reads it. */
  loadDouble(block: Ref, at: Offset): number;
  /** Points `slice` at bytes of the pool, for reading only. */
  borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice;

  store32(block: Ref, at: Offset, value: number): void;
  storeFixed(at: Offset, value: number): void;
  storeDouble(block: Ref, at: Offset, value: number): void;
  storeBytes(block: Ref, at: Offset, from: Bytes, start: Offset, length: Length): void;

  /** An aligned store that is never reordered with other stores. It still needs its flush and fence. */
  commit32(block: Ref, at: Offset, value: number): void;
  commit64(block: Ref, at: Offset, low: number, high: number): void;
  commitCount(block: Ref, at: Offset, value: number): void;

  flush(block: Ref, at: Offset, length: Length): void;
  fence(): void;
}

/** Commits a word, and waits until it is durable. It is for a change that neither takes nor frees a block. */
export function persist32(medium: Medium, block: Ref, at: Offset, value: number): void {
  medium.commit32(block, at, value);
  medium.flush(block, at, 4);
  medium.fence();
}

export function persistCount(medium: Medium, block: Ref, at: Offset, value: number): void {
  medium.commitCount(block, at, value);
  medium.flush(block, at, 8);
  medium.fence();
}

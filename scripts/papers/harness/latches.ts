/**
 * A reader-writer lock for each block of one size, as the papers' locked searches have. The locks lie outside the pool,
 * each in its own cache line.
 *
 *   │ has writer │ has sleepers │ readers: 30 │
 *
 * Readers go before a waiting writer, as they do in glibc's `std::shared_mutex`. A thread spins a little before it
 * sleeps.
 */

import type { Length, Ref } from "../../../base/units.js";
import { type Geometry, Size } from "../../../pmem/layout.js";

const enum State {
  writer = 1,
  sleepers = 2,
  reader = 4,
}

const SPINS_MAX = 300;
const WORDS_PER_LATCH: number = Size.line / 4;

/** Plain data, so that one thread can pass it to another. */
export interface SharedLatches {
  readonly buffer: SharedArrayBuffer;
  /** A block has at least `2 ** blockShift` of the pool's units, so no two blocks share a latch. */
  readonly blockShift: number;
}

export class Latches {
  private readonly words: Int32Array;
  private readonly blockShift: number;

  constructor({ buffer, blockShift }: SharedLatches) {
    this.words = new Int32Array(buffer);
    this.blockShift = blockShift;
  }

  static share({ poolBytes, unitShift }: Geometry, blockBytes: Length): SharedLatches {
    const task = 31 - Math.clz32(blockBytes);
    return { buffer: new SharedArrayBuffer((poolBytes / 2 ** task) * Size.line), blockShift: task - unitShift };
  }

  acquireShared(block: Ref): void {
    const at = this.wordOf(block);
    if ((Atomics.add(this.words, at, State.reader) & State.writer) !== 0) this.awaitClear(at, State.writer);
  }

  releaseShared(block: Ref): void {
    const at = this.wordOf(block);
    if (Atomics.sub(this.words, at, State.reader) === State.reader + State.sleepers) this.wake(at);
  }

  acquire(block: Ref): void {
    const at = this.wordOf(block);
    let free = 0;
    while (Atomics.compareExchange(this.words, at, free, free | State.writer) !== free)
      free = this.awaitClear(at, ~State.sleepers);
  }

  release(block: Ref): void {
    const at = this.wordOf(block);
    if ((Atomics.sub(this.words, at, State.writer) & State.sleepers) !== 0) this.wake(at);
  }

  /** Waits until none of `bits` is set, and returns that state. */
  private awaitClear(at: number, bits: number): number {
    for (let spins = 0; ; spins++) {
      const state = Atomics.load(this.words, at);
      if ((state & bits) === 0) return state;
      if (spins < SPINS_MAX) continue;
      const asleep = state | State.sleepers;
      if (Atomics.compareExchange(this.words, at, state, asleep) === state) Atomics.wait(this.words, at, asleep);
    }
  }

  private wake(at: number): void {
    Atomics.and(this.words, at, ~State.sleepers);
    Atomics.notify(this.words, at);
  }

  private wordOf(block: Ref): number {
    return (block >> this.blockShift) * WORDS_PER_LATCH;
  }
}

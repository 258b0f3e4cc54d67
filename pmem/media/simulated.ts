/**
 * A medium for tests, which simulates persistent memory that loses power. `kill -9` cannot find a missing flush,
 * because the page cache keeps every store.
 *
 * For each cache line this keeps the stores that have not been both flushed and fenced. A crash *image* is what the
 * memory may hold after a crash: any prefix of each line's stores, chosen for each line independently. A store wider
 * than 8 bytes counts as one store for each aligned 8 bytes.
 */
import { Bytes, type Slice } from "../../base/bytes.js";
import type { Length, Offset, Ref } from "../../base/units.js";
import { Size } from "../layout.js";
import { fileMedium } from "./file.js";
import { LayeredMedium } from "./layered.js";
import { UndoLog } from "./undo-log.js";

const ATOMIC_BYTES = 8;
/** With no more images than this, all are tried. */
const EXHAUSTIVE_MAX = 256;
/**
 * With more images, these are tried: all stores kept, all lost, and `RANDOM_IMAGES` at random. Also, for up to
 * `SINGLED_OUT_MAX` lines: only that line lost, and only that line kept.
 */
const RANDOM_IMAGES = 12;
const SINGLED_OUT_MAX = 6;
/** A line that is never flushed, such as one that holds a hint, becomes durable after this many fences. */
const WRITE_BACK_FENCES = 24;

interface Line {
  readonly start: number;
  /** Its durable content, and then what it held after each store. */
  readonly states: Uint8Array[];
  flushed: number;
  readonly since: number;
}

export class SimulatedMedium extends LayeredMedium {
  /** Runs before every fence, which is where a crash can do most harm. */
  beforeFence: () => void = () => {};
  /**
   * Set it to false while no crash is simulated, to save the work of keeping each store. `rollBack` still undoes them.
   */
  keepsStores: boolean = true;
  private readonly whole: Bytes;
  private readonly bytes: Uint8Array;
  private readonly words: Int32Array;
  private readonly lines: Map<number, Line> = new Map();
  private readonly undoLog: UndoLog;

  constructor(
    buffer: ArrayBuffer,
    private readonly unitShift: number,
  ) {
    super(fileMedium([buffer], unitShift), unitShift);
    this.whole = new Bytes(buffer);
    this.bytes = this.whole.u8;
    this.words = new Int32Array(buffer);
    this.undoLog = new UndoLog(this.words);
  }

  // Loads bypass the medium below, for speed. That medium has a new class for each pool, so V8 cannot inline it in a
  // run over many pools.
  override load32(block: Ref, at: Offset): number {
    return this.whole.view.getInt32(this.noteLoad(block, at, 4), true);
  }

  override loadFixed(at: Offset): number {
    this.beforeLoad(at, 4);
    return this.words[at >>> 2];
  }

  override loadDouble(block: Ref, at: Offset): number {
    return this.whole.view.getFloat64(this.noteLoad(block, at, 8), true);
  }

  override borrow(block: Ref, at: Offset, length: Length, slice: Slice): Slice {
    return slice.point(this.whole, this.noteLoad(block, at, length), length);
  }

  fence(): void {
    this.beforeFence();
    this.fences++;
    for (const line of this.lines.values()) {
      line.states.splice(0, line.flushed);
      line.flushed = 0;
      if (line.states.length === 1 || this.fences - line.since > WRITE_BACK_FENCES) this.lines.delete(line.start);
    }
  }

  /**
   * Simulates a process that dies while the power stays on. Its stores remain, but its flushes will never be fenced.
   */
  kill(): void {
    for (const line of this.lines.values()) line.flushed = 0;
  }

  /** Undoes every store since the last call. */
  rollBack(): void {
    this.undoLog.undo();
    if (this.lines.size > 0) this.lines.clear();
  }

  /**
   * Puts each image of a crash at this moment into the buffer in turn, and calls `inspect`, which must leave the buffer as
   * it found it. `below(n)` gives a random number under n.
   */
  eachImage(below: (limit: number) => number, inspect: () => void): void {
    const lines = [...this.lines.values()];
    const latest = lines.map(({ states }) => states.length - 1);
    let shown: readonly number[] = latest;
    const show = (choices: readonly number[]): void => {
      for (let nth = 0; nth < lines.length; nth++) {
        if (choices[nth] !== shown[nth]) this.bytes.set(lines[nth].states[choices[nth]], lines[nth].start);
      }
      shown = choices;
    };
    try {
      for (const choices of imagesOf(latest, below)) {
        show(choices);
        inspect();
      }
    } finally {
      show(latest);
    }
  }

  protected override beforeStore(position: number, length: Length): void {
    for (let start = position & -Size.line; length > 0 && start < position + length; start += Size.line) {
      this.undoLog.save(start);
      if (!this.keepsStores || this.lines.has(start)) continue;
      const content = this.bytes.slice(start, start + Size.line);
      this.lines.set(start, { start, states: [content], flushed: 0, since: this.fences });
    }
  }

  protected override afterStore(position: number, length: Length): void {
    if (!this.keepsStores) return;
    for (let at = position; at < position + length; ) {
      const end = Math.min((at & -ATOMIC_BYTES) + ATOMIC_BYTES, position + length);
      const { start, states } = this.lines.get(at & -Size.line) as Line;
      let state = states[states.length - 1];
      for (const before = state; at < end; at++) {
        // A store that changes nothing makes no new image.
        if (state[at - start] === this.bytes[at]) continue;
        if (state === before) state = states[states.push(before.slice()) - 1];
        state[at - start] = this.bytes[at];
      }
    }
  }

  protected flushRange(position: number, length: Length): void {
    if (!this.keepsStores) return;
    for (let start = position & -Size.line; start < position + length; start += Size.line) {
      const line = this.lines.get(start);
      if (line !== undefined) line.flushed = line.states.length - 1;
    }
  }

  /** Returns the position of the load. */
  private noteLoad(block: Ref, at: Offset, length: Length): number {
    const position = (block << this.unitShift) + at;
    this.beforeLoad(position, length);
    return position;
  }
}

/** Yields each image as a list: for each line, how many of its stores are kept. */
function* imagesOf(latest: readonly number[], below: (limit: number) => number): Generator<readonly number[]> {
  const count = latest.reduce((product, stores) => product * (stores + 1), 1);
  if (count <= EXHAUSTIVE_MAX) {
    for (let image = 0; image < count; image++) {
      let rest = image;
      yield latest.map((stores) => {
        const choice = rest % (stores + 1);
        rest = (rest - choice) / (stores + 1);
        return choice;
      });
    }
    return;
  }
  yield latest;
  yield latest.map(() => 0);
  const first = below(latest.length);
  for (let nth = 0; nth < Math.min(latest.length, SINGLED_OUT_MAX); nth++) {
    const singled = (first + nth) % latest.length;
    yield latest.map((stores, line) => (line === singled ? 0 : stores));
    yield latest.map((stores, line) => (line === singled ? stores : 0));
  }
  // A line is more often kept whole than in part, because recovery ignores a torn intent and the image then tests
  // little.
  for (let nth = 0; nth < RANDOM_IMAGES; nth++)
    yield latest.map((stores) => [0, stores, stores, below(stores + 1)][below(4)]);
}

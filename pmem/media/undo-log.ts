/** Lets the crash simulator undo stores, so that it can use one buffer for many runs. */
import { Size } from "../layout.js";

const LINE_WORDS: number = Size.line / 4;

/** Keeps what each cache line of a buffer held before its first store. */
export class UndoLog {
  private readonly isSaved: Uint8Array;
  /** For each saved line, its number and then its words. */
  private readonly saved: number[] = [];
  private length: number = 0;

  constructor(private readonly words: Int32Array) {
    this.isSaved = new Uint8Array(Math.ceil(words.length / LINE_WORDS));
  }

  /** `start` is the line's position in bytes. */
  save(start: number): void {
    const { words, saved } = this;
    const line = (start / Size.line) | 0;
    if (this.isSaved[line] !== 0) return;
    this.isSaved[line] = 1;
    saved[this.length++] = line;
    for (let word = 0; word < LINE_WORDS; word++) saved[this.length++] = words[line * LINE_WORDS + word];
  }

  undo(): void {
    const { words, saved } = this;
    for (let at = 0; at < this.length; ) {
      const line = saved[at++];
      this.isSaved[line] = 0;
      for (let word = 0; word < LINE_WORDS; word++) words[line * LINE_WORDS + word] = saved[at++];
    }
    this.length = 0;
  }
}

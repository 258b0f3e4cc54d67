/**
 * Tells direct clients how far the write-ahead log is written, and how far it is synced, so that they show nothing that
 * a power failure could undo. The positions count 32-bit words, and wrap. Without a log they stay equal.
 */
import { Word } from "./shared-words.js";

export class LogPositions {
  private readonly words: Int32Array;

  constructor(sharedWords: ArrayBufferLike) {
    this.words = new Int32Array(sharedWords);
  }

  /** Call it before the operation commits. */
  noteLogged(logEnd: number): void {
    Atomics.store(this.words, Word.logged, logEnd / 4);
  }

  noteDurable(logEnd: number): void {
    Atomics.store(this.words, Word.durable, logEnd / 4);
  }

  /** A reader may return what it has read so far once this position is durable. */
  logged(): number {
    return Atomics.load(this.words, Word.logged);
  }

  isDurable(logged: number): boolean {
    return ((Atomics.load(this.words, Word.durable) - logged) | 0) >= 0;
  }
}

/** The time by which every thread and every direct client judges expiry. It changes only under the write lock. */
import type { Seconds } from "../../base/units.js";
import { Word } from "./shared-words.js";

export class SharedClock {
  private readonly words: Int32Array;

  constructor(sharedWords: ArrayBufferLike) {
    this.words = new Int32Array(sharedWords);
  }

  /** It is 0 until the server first sets it. */
  get now(): Seconds {
    return this.words[Word.clock] >>> 0;
  }

  set now(time: Seconds) {
    this.words[Word.clock] = time;
  }
}

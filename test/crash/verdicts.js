import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";

/** From this length on, native code copies and compares faster than a loop over words. */
const RUN_MIN_BYTES = 512;

/** A medium that can tell which words are read through it. */
export class TracedMedium extends SimulatedMedium {
  /** The verdicts that are being told, if any. */
  listener = undefined;

  beforeLoad(position, length) {
    this.listener?.noteLoad(position, length);
  }
}

/**
 * The recovered images of one crash that have passed, each as the words that its judge read. Most images differ only in
 * blocks that nothing links. The judge would read the same values in those and do the same, so it need not run again.
 */
export class Verdicts {
  passed = [];
  /** What the running judge has read: pairs of a word's place and its value, and a copy of each long run of bytes. */
  reads = new Int32Array(1024);
  readsEnd = 0;
  runs = undefined;

  constructor(buffer) {
    this.bytes = Buffer.from(buffer);
    this.words = new Int32Array(buffer);
    this.wasRead = new Uint8Array(this.words.length);
  }

  /** Needed whenever a judge may expect something else. */
  forget() {
    this.passed.length = 0;
  }

  /** What `judge` returns, or has returned. Beside what `forget` covers, it must depend only on loads from `medium`. */
  of(medium, judge) {
    for (const verdict of this.passed) if (this.applies(verdict)) return verdict.result;
    this.runs = new Map();
    medium.listener = this;
    try {
      const result = judge();
      this.passed.unshift({ result, reads: this.reads.slice(0, this.readsEnd), runs: this.runs, differedAt: 0 });
      return result;
    } finally {
      medium.listener = undefined;
      for (; this.readsEnd > 0; this.readsEnd -= 2) this.wasRead[this.reads[this.readsEnd - 2]] = 0;
    }
  }

  noteLoad(position, length) {
    if (length >= RUN_MIN_BYTES) return this.noteRun(position, length);
    for (let place = position >> 2; place << 2 < position + length; place++) {
      if (this.wasRead[place] !== 0) continue;
      this.wasRead[place] = 1;
      if (this.readsEnd === this.reads.length) this.reads = Int32Array.from([...this.reads, ...this.reads]);
      this.reads[this.readsEnd++] = place;
      this.reads[this.readsEnd++] = this.words[place];
    }
  }

  noteRun(position, length) {
    if (this.runs.get(position)?.length >= length) return;
    this.runs.set(position, Buffer.from(this.bytes.subarray(position, position + length)));
  }

  /** The word that differed last time is the likeliest to differ again. */
  applies(verdict) {
    const { words, bytes } = this;
    const { reads, runs, differedAt } = verdict;
    if (words[reads[differedAt]] !== reads[differedAt + 1]) return false;
    for (let at = 0; at < reads.length; at += 2) {
      if (words[reads[at]] === reads[at + 1]) continue;
      verdict.differedAt = at;
      return false;
    }
    for (const [position, run] of runs) if (run.compare(bytes, position, position + run.length) !== 0) return false;
    return true;
  }
}

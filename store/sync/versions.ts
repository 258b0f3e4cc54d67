/**
 * Lets readers work without the lock. It is a seqlock whose readers never wait, and shared-words.ts has its layout.
 *
 * Blocks are built before they are linked and never rewritten while linked, so the one danger to a reader is a block
 * that is freed and used again while it reads. A writer therefore *stamps* what it frees with its operation's sequence
 * number, and publishes that number before any reuse. A reader notes the sequence, reads, and its result is valid
 * unless something that it read has a later stamp.
 *
 * Items are hashed over many stamps, so a long copy is disturbed only by a write to an item with the same stamp. All
 * nodes share one stamp, since a lookup is short. There is no "write in progress" state, so a reader never waits, even
 * if a writer dies.
 */

import { keepOrder } from "../../base/ordering.js";
import type { Ref } from "../../base/units.js";
import type { ReuseObserver } from "../../pmem/heap/heap.js";
import { Word } from "./shared-words.js";

export class Versions implements ReuseObserver {
  private readonly words: Int32Array;

  constructor(sharedWords: ArrayBufferLike) {
    this.words = new Int32Array(sharedWords);
  }

  /** For a start. `sequence` is that of the pool's last operation. */
  reset(sequence: number): void {
    Atomics.add(this.words, Word.generation, 1);
    this.words[Word.nodeStamp] = sequence;
    this.words.fill(sequence, Word.itemStamps);
    this.finished(sequence);
  }

  /** The last operation that finished. A read starts by noting it. */
  sequence(): number {
    return this.load(Word.sequence);
  }

  /** Whether all that was read of the index, and of `item`, since the sequence was `noted` can be trusted. */
  isLookupValid(noted: number, item: Ref): boolean {
    return this.isCurrent(noted) || !(this.isLater(Word.nodeStamp, noted) || this.isLater(stampOf(item), noted));
  }

  areNodesValid(noted: number): boolean {
    return this.isCurrent(noted) || !this.isLater(Word.nodeStamp, noted);
  }

  isItemValid(noted: number, item: Ref): boolean {
    return this.isCurrent(noted) || !this.isLater(stampOf(item), noted);
  }

  readonly freed = (block: Ref, isNode: boolean, sequence: number): void => {
    this.words[isNode ? Word.nodeStamp : stampOf(block)] = sequence;
  };

  finished(sequence: number): void {
    keepOrder();
    this.words[Word.sequence] = sequence;
    keepOrder();
  }

  nodeVersion(): number {
    return this.load(Word.nodeStamp);
  }

  private load(word: number): number {
    keepOrder();
    const value = this.words[word];
    keepOrder();
    return value;
  }

  private isCurrent(noted: number): boolean {
    return this.sequence() === noted;
  }

  /** Sequence numbers wrap, so "later" is: after `noted`, and no later than the operation now under way. */
  private isLater(word: number, noted: number): boolean {
    const stamp = this.load(word);
    return (stamp - noted - 1) >>> 0 <= (this.sequence() - noted) >>> 0;
  }
}

function stampOf(item: Ref): number {
  return Word.itemStamps + (Math.imul(item, 0x9e3779b1) >>> (32 - Word.stripeBits));
}

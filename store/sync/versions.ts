/**
 * What lets readers go without the lock. It lives in a file beside the pool, and every start resets it.
 *
 *   │ generation │ suspect │ liveness │ clock │ sequence │ node stamp │ logged │ durable │ … │ item stamp × 4096 │
 *
 * Blocks are built before they are linked and never rewritten while linked, so the one danger to a reader is a block
 * that is freed and used again under it. A writer therefore *stamps* what it frees with its operation's sequence
 * number, and publishes that number before any reuse. A reader notes the sequence, reads, and is right unless
 * something that it read has a later stamp.
 *
 * Items are striped over many stamps, so a long copy is disturbed only by a write to about that item. Nodes share one,
 * since a lookup is short. A writer has no "in progress" state for readers to wait out, even if it dies.
 */

import { keepOrder } from "../../base/ordering.js";
import type { Length, Ref, Seconds } from "../../base/units.js";
import type { ReuseObserver } from "../../pmem/heap/heap.js";

export const enum Word {
  /** Raised by every start, to tell a reader in another process to map the pool afresh. */
  generation = 0,
  /** Set by a server that stops on a fault, so that the next start checks the pool in full. */
  isSuspect = 1,
  liveness = 2,
  /** The time by which every thread judges expiry. It changes only under the lock. */
  clock = 15,
  sequence = 16,
  nodeStamp = sequence + 1,
  /** How far the log is written, and how far synced. They count words, and wrap. Without a log they stay equal. */
  logged = nodeStamp + 1,
  durable = logged + 1,
  itemStamps = 32,
  stripeBits = 12,
  end = itemStamps + (1 << stripeBits),
}

export const VERSIONS_BYTES: Length = 4 * Word.end;

/** @singleton */
export class Versions implements ReuseObserver {
  private readonly words: Int32Array;

  constructor(buffer: ArrayBufferLike) {
    this.words = new Int32Array(buffer);
  }

  reset(sequence: number, logEnd: number = 0): void {
    Atomics.add(this.words, Word.generation, 1);
    this.words[Word.isSuspect] = 0;
    this.now = 0;
    this.words.fill(sequence, Word.nodeStamp);
    this.noteLogged(logEnd);
    this.noteDurable(logEnd);
    this.finished(sequence);
  }

  get now(): Seconds {
    return this.words[Word.clock] >>> 0;
  }

  set now(time: Seconds) {
    this.words[Word.clock] = time;
  }

  /** Before the operation commits. */
  noteLogged(logEnd: number): void {
    Atomics.store(this.words, Word.logged, logEnd / 4);
  }

  noteDurable(logEnd: number): void {
    Atomics.store(this.words, Word.durable, logEnd / 4);
  }

  /** What must be durable before anything that has been read so far is shown. */
  logged(): number {
    return Atomics.load(this.words, Word.logged);
  }

  isDurable(logged: number): boolean {
    return ((Atomics.load(this.words, Word.durable) - logged) | 0) >= 0;
  }

  get isSuspect(): boolean {
    return this.words[Word.isSuspect] !== 0;
  }

  suspect(): void {
    this.words[Word.isSuspect] = 1;
  }

  /** The last operation that finished. A read starts by noting it. */
  sequence(): number {
    return this.load(Word.sequence);
  }

  /** Whether all that was read of the index, and of `item`, since the sequence was `noted` can be trusted. */
  lookupHolds(noted: number, item: Ref): boolean {
    return this.isCurrent(noted) || !(this.isLater(Word.nodeStamp, noted) || this.isLater(stampOf(item), noted));
  }

  nodesHold(noted: number): boolean {
    return this.isCurrent(noted) || !this.isLater(Word.nodeStamp, noted);
  }

  itemHolds(noted: number, item: Ref): boolean {
    return this.isCurrent(noted) || !this.isLater(stampOf(item), noted);
  }

  freed(block: Ref, isNode: boolean, sequence: number): void {
    this.words[isNode ? Word.nodeStamp : stampOf(block)] = sequence;
  }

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

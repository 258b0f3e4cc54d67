/**
 * The writing end of the log's files. Records go to the stage, from there to the current segment, and then to the disk:
 *
 *   synced ≤ in the file ≤ written
 *
 * These positions count from the start of the log's life, so that they never fall. One sync serves every thread.
 */
import fs from "node:fs";
import { OperatorError, quote } from "../../pmem/errors.js";
import { systemReason } from "../../pmem/files.js";
import type { Mapping } from "../../pmem/mapping.js";
import type { Medium } from "../../pmem/medium.js";
import { BASE, type Length } from "../../pmem/units.js";
import { Counter, type Counters } from "../counters.js";
import { Root } from "../root.js";
import { TreeLock } from "../tree-lock.js";
import type { Versions } from "../versions.js";
import type { RecordBuffer } from "./records.js";
import { beginSegment, poolTagOf, SegmentField, saltOf, writeAll } from "./segments.js";
import { RING_BYTES, Stage } from "./stage.js";

/** What the threads share. The tree lock guards the first, and the sync lock the next three. */
const enum Word {
  /** Where the current segment ends. */
  written,
  /** What lies beyond this is only on the stage. */
  inFile,
  synced,
  /** What is left of the older segment, once it is not needed. */
  retiredBytes,
  /** Where the current segment starts. */
  segmentStart,
  count,
}

/** To free gigabytes at once would hold up every sync. */
const RETIRED_BYTES_PER_STEP: Length = 8 * 1024 * 1024;

export interface LogFiles {
  readonly poolPath: string;
  readonly id: number;
  readonly fds: readonly number[];
  readonly stage: Mapping;
}

/** What the appenders of all threads have in common. */
export interface SharedEnd extends LogFiles {
  readonly words: SharedArrayBuffer;
  readonly syncLock: SharedArrayBuffer;
}

/** Tells readers in other processes how far the log goes. */
export type Positions = Pick<Versions, "noteLogged" | "noteDurable">;

/** The current segment is durable up to `end`. */
export function shareEnd(files: LogFiles, generation: number, end: number, retiredBytes: Length): SharedEnd {
  new Stage(files.stage).reset(saltOf(files.id, generation), end);
  const words = new BigInt64Array(new SharedArrayBuffer(Word.count * BigInt64Array.BYTES_PER_ELEMENT));
  words.fill(BigInt(end), Word.written, Word.synced + 1);
  words[Word.retiredBytes] = BigInt(retiredBytes);
  return { ...files, words: words.buffer as SharedArrayBuffer, syncLock: TreeLock.share() };
}

export function durableEndOf({ words }: SharedEnd): number {
  return Number(new BigInt64Array(words)[Word.synced]);
}

/** One thread's. All but `sync`, `retireSome` and the getters need the tree lock. */
export class Appender {
  private readonly words: BigInt64Array;
  private readonly syncLock: TreeLock;
  private readonly stage: Stage;

  constructor(
    private readonly shared: SharedEnd,
    private readonly medium: Medium,
    private readonly counters: Counters,
    private readonly positions: Positions | undefined,
  ) {
    this.words = new BigInt64Array(shared.words);
    this.syncLock = new TreeLock(shared.syncLock);
    this.stage = new Stage(shared.stage);
  }

  /** 0 if all is synced. */
  get unsyncedEnd(): number {
    const written = this.load(Word.written);
    return this.load(Word.synced) < written ? written : 0;
  }

  /** Within its file. */
  get segmentEnd(): number {
    return this.load(Word.written) - this.load(Word.segmentStart);
  }

  /** Seals the records, takes them, and clears the buffer. */
  write(records: RecordBuffer): void {
    const { generation, segmentEnd } = this;
    records.seal(saltOf(this.shared.id, generation), segmentEnd, this.load(Word.synced) - this.load(Word.segmentStart));
    if (this.load(Word.written) + records.length - this.load(Word.inFile) <= RING_BYTES) {
      this.stage.add(records.bytes, records.length, segmentEnd);
      this.add(Word.written, records.length);
    } else this.writePastStage(records, segmentEnd);
    this.positions?.noteLogged(this.load(Word.written));
    this.counters.add(Counter.logBytes, records.length);
    records.clear();
  }

  /** Returns once the log is durable up to `wanted`. A failure leaves the lock held, and ends the process. */
  sync(wanted: number): void {
    if (this.load(Word.synced) >= wanted) return;
    this.syncLock.acquire();
    if (this.load(Word.synced) < wanted) this.syncAll();
    this.syncLock.release();
  }

  /** The pool names the new segment only after `beforeCommit` has made its own notes of it there. */
  beginNextSegment(beforeCommit: () => void): void {
    const { medium } = this;
    const generation = this.generation + 1;
    this.syncLock.acquire();
    this.syncAll();
    this.explaining(() => beginSegment(this.fdOf(generation), this.shared.id, generation, poolTagOf(medium)));
    this.store(Word.segmentStart, this.load(Word.written) - SegmentField.records);
    this.store(Word.retiredBytes, 0);
    this.stage.reset(saltOf(this.shared.id, generation), SegmentField.records);
    beforeCommit();
    medium.commit32(BASE, Root.logGeneration, generation);
    this.syncLock.release();
  }

  /** The current segment now has all that the older one has, which `retireSome` may free. */
  retireOlderSegment(): void {
    this.store(Word.retiredBytes, fs.fstatSync(this.fdOf(this.generation + 1)).size);
  }

  /** Returns whether there was anything to do. */
  retireSome(): boolean {
    if (this.load(Word.retiredBytes) === 0) return false;
    this.syncLock.acquire();
    const retired = this.load(Word.retiredBytes);
    if (retired > 0) {
      // The snapshot that stands in for it must be durable first.
      this.syncAll();
      const left = Math.max(0, retired - RETIRED_BYTES_PER_STEP);
      this.explaining(() => fs.ftruncateSync(this.fdOf(this.generation + 1), left));
      this.store(Word.retiredBytes, left);
    }
    this.syncLock.release();
    return true;
  }

  private get generation(): number {
    return this.medium.loadFixed(Root.logGeneration);
  }

  private syncAll(): void {
    if (this.unsyncedEnd === 0) return;
    const began = performance.now();
    const written = this.emptyStage();
    try {
      this.explaining(() => fs.fdatasyncSync(this.fdOf(this.generation)));
    } catch (error) {
      // The kernel may count the pages as written all the same, so the next start must not build on them.
      if (error instanceof OperatorError) this.medium.storeFixed(Root.logId, 0);
      throw error;
    }
    this.positions?.noteDurable(written);
    this.store(Word.synced, written);
    this.counters.add(Counter.logSyncs, 1);
    this.counters.add(Counter.logSyncMicroseconds, 1000 * (performance.now() - began));
  }

  /** Needs the sync lock. Returns how far the file now goes. */
  private emptyStage(): number {
    const [from, to, start] = [this.load(Word.inFile), this.load(Word.written), this.load(Word.segmentStart)];
    this.explaining(() => this.stage.writeOut(this.fdOf(this.generation), from - start, to - start));
    this.store(Word.inFile, to);
    return to;
  }

  private writePastStage(records: RecordBuffer, position: number): void {
    this.syncLock.acquire();
    this.emptyStage();
    this.explaining(() => writeAll(this.fdOf(this.generation), records.bytes.u8, records.length, position));
    this.stage.reset(saltOf(this.shared.id, this.generation), position + records.length);
    this.add(Word.inFile, records.length);
    this.add(Word.written, records.length);
    this.syncLock.release();
  }

  private explaining(work: () => void): void {
    try {
      work();
    } catch (error) {
      throw new OperatorError(
        `cannot write the log of ${quote(this.shared.poolPath)}: ${systemReason(error)}`,
        "make room on its disk or mend it, and start again; every acknowledged write is kept",
      );
    }
  }

  private fdOf(generation: number): number {
    return this.shared.fds[generation & 1];
  }

  private load(word: Word): number {
    return Number(Atomics.load(this.words, word));
  }

  private store(word: Word, value: number): void {
    Atomics.store(this.words, word, BigInt(value));
  }

  private add(word: Word, amount: number): void {
    Atomics.add(this.words, word, BigInt(amount));
  }
}

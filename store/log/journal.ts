/**
 * `--durability power`: a log of results, from which the pool is rebuilt after a host crash.
 *
 * - A record is staged, under the tree lock, before its operation commits. So the pool is never ahead of the log.
 * - No reply leaves until all that was written before it is synced. One sync serves a whole round, and every thread.
 * - A segment that has grown too long is followed by another, into which the pool's items are copied bit by bit, in order
 *   with the writes that go on. When that snapshot is complete and synced, the older segment goes.
 */
import fs from "node:fs";
import { Slice } from "../../pmem/bytes.js";
import { OperatorError, quote } from "../../pmem/errors.js";
import { systemReason } from "../../pmem/files.js";
import type { Ledger } from "../../pmem/heap/ledger.js";
import type { Mapping } from "../../pmem/mapping.js";
import type { Medium } from "../../pmem/medium.js";
import { BASE, type Length, type Page, type Ref } from "../../pmem/units.js";
import { Counter, type Counters } from "../counters.js";
import { Item, type Seconds } from "../item.js";
import { Root } from "../root.js";
import { TreeLock } from "../tree-lock.js";
import type { Versions } from "../versions.js";
import { Head, Kind, RecordBuffer, RootField, TouchField } from "./records.js";
import { beginSegment, poolTagOf, SegmentField, saltOf, writeAll } from "./segments.js";
import { RING_BYTES, Stage } from "./stage.js";

/** What the threads share. The tree lock guards the first, and the sync lock the next three. */
const enum Word {
  /** Where the current segment ends. It counts from the start of the log's life, so that it never falls. */
  written,
  /** What lies beyond this is only on the stage. */
  inFile,
  synced,
  /** What is left of the older segment, once it is not needed. */
  retiredBytes,
  /** Where the current segment starts, on the scale of `written`. */
  segmentStart,
  /** How much snapshot the writes since it began have yet to pay for. */
  debt,
  count,
}

const SEGMENT_MAX_POOLS = 2;
const SNAPSHOT_BYTES_PER_LOGGED_BYTE = 2;
const EMPTY_PAGES_PER_STEP = 256;
const STEP_MIN_BYTES: Length = 1024;
/** To free gigabytes at once would hold up every sync. */
const RETIRED_BYTES_PER_STEP: Length = 8 * 1024 * 1024;
export const NO_SNAPSHOT: Page = 0;

/** An open log, in a form that can be sent to a worker thread. */
export interface SharedLog {
  readonly poolPath: string;
  readonly id: number;
  readonly fds: readonly number[];
  readonly stage: Mapping;
  readonly words: SharedArrayBuffer;
  readonly syncLock: SharedArrayBuffer;
}

/** The current segment is durable up to `end`. */
export function shareLog(
  files: Omit<SharedLog, "words" | "syncLock">,
  generation: number,
  end: number,
  retiredBytes: Length,
): SharedLog {
  new Stage(files.stage).reset(saltOf(files.id, generation), end);
  const words = new BigInt64Array(new SharedArrayBuffer(Word.count * BigInt64Array.BYTES_PER_ELEMENT));
  words.fill(BigInt(end), Word.written, Word.synced + 1);
  words[Word.retiredBytes] = BigInt(retiredBytes);
  return { ...files, words: words.buffer as SharedArrayBuffer, syncLock: TreeLock.share() };
}

export function durableEndOf({ words }: SharedLog): number {
  return Number(new BigInt64Array(words)[Word.synced]);
}

/** One thread's way to the log. All but `sync`, `retireSome`, `keepWithinBound` and the getters need the tree lock. */
export class Journal {
  private readonly words: BigInt64Array;
  private readonly syncLock: TreeLock;
  private readonly stage: Stage;
  private readonly records: RecordBuffer = new RecordBuffer();
  private readonly item: Item;
  private readonly whole: Slice = new Slice();

  constructor(
    private readonly shared: SharedLog,
    private readonly medium: Medium,
    private readonly ledger: Ledger,
    private readonly counters: Counters,
    /** For readers in other processes. */
    private readonly positions?: Pick<Versions, "noteLogged" | "noteDurable">,
  ) {
    this.words = new BigInt64Array(shared.words);
    this.syncLock = new TreeLock(shared.syncLock);
    this.stage = new Stage(shared.stage);
    this.item = new Item(medium);
  }

  /** 0 if all is synced. */
  get unsyncedEnd(): number {
    const written = this.load(Word.written);
    return this.load(Word.synced) < written ? written : 0;
  }

  get isSnapshotting(): boolean {
    return this.medium.loadFixed(Root.snapshotPage) !== NO_SNAPSHOT;
  }

  /** Takes the steps without which the log would outgrow its bound, and the tree lock for each. */
  keepWithinBound(lock: TreeLock): void {
    while (this.owesStep) lock.briefly(() => this.owesStep && this.step());
  }

  put(block: Ref, bytes: Length): void {
    this.records.addSlice(Kind.put, this.medium.borrow(block, 0, bytes, this.whole));
    this.append();
  }

  /** It may go to a page that the snapshot has passed. */
  moved(item: Item): void {
    if (this.isSnapshotting) this.put(item.ref, item.bytes);
  }

  remove(key: Slice): void {
    this.records.addSlice(Kind.remove, key);
    this.append();
  }

  removeBox(key: Slice): void {
    this.records.addSlice(Kind.removeBox, key);
    this.append();
  }

  touch(key: Slice, expiry: Seconds): void {
    const body = this.records.addSlice(Kind.touch, key, TouchField.key);
    this.records.bytes.view.setUint32(body + TouchField.expiry, expiry, true);
    this.append();
  }

  root(flushMark: number, flushDeadline: Seconds): void {
    this.addRoot(flushMark, flushDeadline);
    this.append();
  }

  /** After a kill, says what the pool really has under the keys of the last write, which may not have committed. */
  correct(keys: readonly Slice[], find: (key: Slice) => Item | undefined): void {
    for (const key of keys) {
      const item = find(key);
      if (item === undefined) this.records.addSlice(Kind.remove, key);
      else this.addItem(item);
    }
    this.addPresentRoot();
    this.write();
  }

  /** Notes that every record so far has taken effect in the pool. */
  settle(): void {
    this.medium.storeFixed(Root.logSettled, this.segmentEnd / Head.alignment);
  }

  /** Copies one span into the snapshot, or begins one. */
  step(): void {
    if (!this.isSnapshotting) {
      this.beginNextSegment();
      return;
    }
    const { ledger } = this;
    const { pageCount } = ledger.geometry;
    let span: Page = this.medium.loadFixed(Root.snapshotPage);
    const last = Math.min(span + EMPTY_PAGES_PER_STEP, pageCount - 1);
    while (span < last && ledger.classAt(span)?.holdsNodes !== false) span++;
    const sizeClass = ledger.classAt(span);
    for (let slot = 0; sizeClass?.holdsNodes === false && slot < sizeClass.spanBlocks; slot++) {
      if (ledger.isTaken(span, slot)) this.addItem(this.item.load(ledger.blockAt(sizeClass, span, slot)));
    }
    const isLast = span === pageCount - 1;
    if (isLast) {
      this.addPresentRoot();
      this.records.add(Kind.complete, 0);
    }
    this.add(Word.debt, -Math.max(this.records.length, STEP_MIN_BYTES));
    this.settle();
    this.write();
    this.medium.storeFixed(Root.snapshotPage, isLast ? NO_SNAPSHOT : span + 1);
    if (isLast) this.store(Word.retiredBytes, fs.fstatSync(this.fdOf(this.generation + 1)).size);
  }

  /** Returns once the log is durable up to `wanted`. A failure leaves the lock held, and ends the process. */
  sync(wanted: number = this.unsyncedEnd): void {
    if (this.load(Word.synced) >= wanted) return;
    this.syncLock.acquire();
    if (this.load(Word.synced) < wanted) this.syncAll();
    this.syncLock.release();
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

  private get owesStep(): boolean {
    if (this.isSnapshotting) return this.load(Word.debt) > 0;
    return this.segmentEnd > SEGMENT_MAX_POOLS * this.ledger.geometry.poolBytes;
  }

  private get generation(): number {
    return this.medium.loadFixed(Root.logGeneration);
  }

  private get segmentEnd(): number {
    return this.load(Word.written) - this.load(Word.segmentStart);
  }

  private beginNextSegment(): void {
    const { medium } = this;
    const generation = this.generation + 1;
    this.syncLock.acquire();
    this.syncAll();
    this.explaining(() => beginSegment(this.fdOf(generation), this.shared.id, generation, poolTagOf(medium)));
    this.store(Word.segmentStart, this.load(Word.written) - SegmentField.records);
    this.store(Word.retiredBytes, 0);
    this.store(Word.debt, 0);
    this.stage.reset(saltOf(this.shared.id, generation), SegmentField.records);
    medium.storeFixed(Root.snapshotPage, this.ledger.geometry.firstHeapPage);
    this.settle();
    medium.commit32(BASE, Root.logGeneration, generation);
    this.syncLock.release();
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

  private addItem(item: Item): void {
    this.records.addSlice(Kind.put, this.medium.borrow(item.ref, 0, item.bytes, this.whole));
  }

  private addPresentRoot(): void {
    this.addRoot(this.medium.loadDouble(BASE, Root.flushMark), this.medium.loadFixed(Root.flushDeadline) >>> 0);
  }

  private addRoot(flushMark: number, flushDeadline: Seconds): void {
    const body = this.records.add(Kind.root, RootField.bytes);
    const { view } = this.records.bytes;
    view.setFloat64(body + RootField.serialCeiling, this.medium.loadDouble(BASE, Root.serialCeiling), true);
    view.setFloat64(body + RootField.flushMark, flushMark, true);
    view.setUint32(body + RootField.flushDeadline, flushDeadline, true);
  }

  /** For an operation that is about to commit. The one before it has. */
  private append(): void {
    if (this.isSnapshotting) this.add(Word.debt, SNAPSHOT_BYTES_PER_LOGGED_BYTE * this.records.length);
    this.settle();
    this.write();
  }

  private write(): void {
    const { records, generation, segmentEnd } = this;
    records.seal(saltOf(this.shared.id, generation), segmentEnd, this.load(Word.synced) - this.load(Word.segmentStart));
    if (this.load(Word.written) + records.length - this.load(Word.inFile) <= RING_BYTES) {
      this.stage.add(records.bytes, records.length, segmentEnd);
      this.add(Word.written, records.length);
    } else this.writePastStage(segmentEnd);
    this.positions?.noteLogged(this.load(Word.written));
    this.counters.add(Counter.logBytes, records.length);
    records.clear();
  }

  private writePastStage(position: number): void {
    const { records } = this;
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

/**
 * `--durability power`: a log of results, from which the pool is rebuilt after a host crash.
 *
 * - A record is staged, under the tree lock, before its operation commits. So the pool is never ahead of the log.
 * - No reply leaves until all that was written before it is synced. One sync serves a whole round.
 * - A segment that has grown too long is followed by another, into which the pool's items are copied bit by bit, in order
 *   with the writes that go on. When that snapshot is complete and synced, the older segment goes.
 */
import { Slice } from "../../pmem/bytes.js";
import type { Ledger } from "../../pmem/heap/ledger.js";
import type { Medium } from "../../pmem/medium.js";
import { BASE, type Length, NULL, type Page, type Ref } from "../../pmem/units.js";
import type { Counters } from "../counters.js";
import { Item, type Seconds } from "../item.js";
import { Root } from "../root.js";
import type { TreeLock } from "../tree-lock.js";
import type { Verifier } from "../verifier.js";
import { Appender, type Positions, type SharedEnd } from "./appender.js";
import { Head, Kind, RecordBuffer, RootField, TouchField } from "./records.js";

const SEGMENT_MAX_POOLS = 2;
const SNAPSHOT_BYTES_PER_LOGGED_BYTE = 2;
const EMPTY_PAGES_PER_STEP = 256;
const STEP_MIN_BYTES: Length = 1024;
export const NO_SNAPSHOT: Page = 0;

/** An open log, in a form that can be sent to a worker thread. */
export interface SharedLog extends SharedEnd {
  /** How many bytes of snapshot the writes since it began have yet to pay for. */
  readonly debt: SharedArrayBuffer;
}

export function shareLog(end: SharedEnd): SharedLog {
  return { ...end, debt: new SharedArrayBuffer(BigInt64Array.BYTES_PER_ELEMENT) };
}

/** One thread's way to the log. All but `sync`, `retireSome`, `keepWithinBound` and the getters need the tree lock. */
export class Journal {
  private readonly appender: Appender;
  private readonly debt: BigInt64Array;
  private readonly records: RecordBuffer = new RecordBuffer();
  private readonly item: Item;
  private readonly whole: Slice = new Slice();

  constructor(
    shared: SharedLog,
    private readonly medium: Medium,
    private readonly ledger: Ledger,
    private readonly verifier: Verifier,
    counters: Counters,
    positions?: Positions,
  ) {
    this.appender = new Appender(shared, medium, counters, positions);
    this.debt = new BigInt64Array(shared.debt);
    this.item = new Item(medium);
  }

  get unsyncedEnd(): number {
    return this.appender.unsyncedEnd;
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
  correct(keys: readonly Slice[], find: (key: Slice) => Ref): void {
    for (const key of keys) {
      const block = find(key);
      if (block === NULL || !this.verifier.admits(block)) this.records.addSlice(Kind.remove, key);
      else this.addItem(this.item.load(block));
    }
    this.addPresentRoot();
    this.appender.write(this.records);
  }

  /** Notes that every record so far has taken effect in the pool. */
  settle(): void {
    this.medium.storeFixed(Root.logSettled, this.appender.segmentEnd / Head.alignment);
  }

  /** Copies one span into the snapshot, or begins one. */
  step(): void {
    if (!this.isSnapshotting) {
      this.beginSnapshot();
      return;
    }
    const { ledger } = this;
    const { pageCount } = ledger.geometry;
    let span: Page = this.medium.loadFixed(Root.snapshotPage);
    const last = Math.min(span + EMPTY_PAGES_PER_STEP, pageCount - 1);
    while (span < last && ledger.classAt(span)?.holdsNodes !== false) span++;
    const sizeClass = ledger.classAt(span);
    for (let slot = 0; sizeClass?.holdsNodes === false && slot < sizeClass.spanBlocks; slot++) {
      const block = ledger.blockAt(sizeClass, span, slot);
      // A replay would give a damaged item a new checksum.
      if (ledger.isTaken(span, slot) && this.verifier.admits(block)) this.addItem(this.item.load(block));
    }
    const isLast = span === pageCount - 1;
    if (isLast) {
      this.addPresentRoot();
      this.records.add(Kind.complete, 0);
    }
    this.addDebt(-Math.max(this.records.length, STEP_MIN_BYTES));
    this.settle();
    this.appender.write(this.records);
    this.medium.storeFixed(Root.snapshotPage, isLast ? NO_SNAPSHOT : span + 1);
    if (isLast) this.appender.retireOlderSegment();
  }

  sync(wanted: number = this.unsyncedEnd): void {
    this.appender.sync(wanted);
  }

  retireSome(): boolean {
    return this.appender.retireSome();
  }

  private get owesStep(): boolean {
    if (this.isSnapshotting) return Atomics.load(this.debt, 0) > 0n;
    return this.appender.segmentEnd > SEGMENT_MAX_POOLS * this.ledger.geometry.poolBytes;
  }

  private beginSnapshot(): void {
    this.appender.beginNextSegment(() => {
      Atomics.store(this.debt, 0, 0n);
      this.medium.storeFixed(Root.snapshotPage, this.ledger.geometry.firstHeapPage);
      this.settle();
    });
  }

  private addDebt(bytes: number): void {
    Atomics.add(this.debt, 0, BigInt(bytes));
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
    if (this.isSnapshotting) this.addDebt(SNAPSHOT_BYTES_PER_LOGGED_BYTE * this.records.length);
    this.settle();
    this.appender.write(this.records);
  }
}

/**
 * `--durability power`: a log of results, from which the pool is rebuilt after a host crash.
 *
 * - A record is in the log buffer, or its key is noted there, before its operation commits. So a start knows where pool
 *   and log may differ.
 * - No reply leaves until all that was written before it is synced. One sync serves a whole round.
 * - When a segment has grown too long, the next one begins. The pool's items are copied into it in small steps, between
 *   the records of new writes. When that *snapshot* is complete and synced, the older segment is freed.
 */

import { Slice } from "../../base/bytes.js";
import { BASE, type Length, NULL, type Page, type Ref, type Seconds } from "../../base/units.js";
import type { Counters } from "../../metrics/counters.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { wrapToHeap } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { type Change, ChangeKind } from "../changes/change.js";
import { ChangeConsumer } from "../changes/consumer.js";
import { Item } from "../item/item.js";
import { claimCopy } from "../item/layout.js";
import { Root } from "../item/root.js";
import type { Verifier } from "../item/verifier.js";
import type { LogPositions } from "../sync/log-positions.js";
import { Appender, type SharedLog } from "./appender.js";
import { Head, Kind, RecordBuffer, RootField, TouchField } from "./records.js";
import { SEGMENT_MAX_POOLS } from "./room.js";

const SNAPSHOT_BYTES_PER_LOGGED_BYTE = 2;
const EMPTY_PAGES_PER_STEP = 256;
const STEP_MIN_BYTES: Length = 1024;
export const NO_SNAPSHOT: Page = 0;

/** One thread's access to the log. It is a consumer of the change stream. */
export class WriteAheadLog extends ChangeConsumer {
  private readonly appender: Appender;
  private readonly records: RecordBuffer = new RecordBuffer();
  private readonly item: Item;
  private readonly whole: Slice = new Slice();
  /**
   * How many bytes this thread must still copy into the snapshot of `dueGeneration`. Each write adds to it, so that the
   * snapshot finishes before the segment grows too long.
   */
  private snapshotBytesDue: number = 0;
  private dueGeneration: number = 0;
  private isSwitchDue: boolean = false;

  constructor(
    shared: SharedLog,
    private readonly medium: Medium,
    private readonly metadata: HeapMetadata,
    private readonly verifier: Verifier,
    counters: Counters,
    positions?: LogPositions,
  ) {
    super();
    this.appender = new Appender(shared, medium, counters, positions);
    this.item = new Item(medium);
  }

  override get position(): number {
    return this.appender.written;
  }

  override hasConfirmed(position: number): boolean {
    return this.appender.synced >= position;
  }

  /** Whether a snapshot is under way. */
  override get hasStep(): boolean {
    return this.medium.loadFixed(Root.snapshotPage) !== NO_SNAPSHOT;
  }

  override get isFull(): boolean {
    return this.appender.isFull;
  }

  /** Whether the log would exceed its size limit without a `step`. */
  override get mustStep(): boolean {
    if (this.hasStep) return this.snapshotBytesDue > 0;
    return this.appender.segmentEnd > SEGMENT_MAX_POOLS * this.metadata.geometry.poolBytes;
  }

  override makeRoom(): void {
    this.appender.makeRoom();
  }

  /** Does the work on files that must not run under the lock. */
  override afterUnlock(): void {
    if (this.records.length > 0) this.appender.writeOverflow(this.records);
    if (!this.isSwitchDue) return;
    this.isSwitchDue = false;
    this.appender.beginNextSegment(() => {
      this.medium.storeFixed(Root.snapshotPage, this.metadata.geometry.firstHeapPage);
      this.markApplied();
    });
  }

  override accept(change: Change): void {
    // A moved item is logged again only because it may go to a page that the snapshot has passed.
    if (change.kind === ChangeKind.move && !this.hasStep) return;
    this.addRecordOf(change);
    if (this.hasStep) this.addBytesDue(SNAPSHOT_BYTES_PER_LOGGED_BYTE * this.records.unsealedBytes);
    this.write();
  }

  /** After a kill, logs what the pool really has under the keys of the last write, which may not have committed. */
  logActualState(keys: readonly Slice[], find: (key: Slice) => Ref): void {
    for (const key of keys) {
      const block = find(key);
      if (block === NULL || !this.verifier.verifyOrCount(block)) this.records.addSlice(Kind.remove, key);
      else this.addItem(this.item.load(block));
    }
    this.addPresentRoot();
    this.appender.write(this.records);
    this.afterUnlock();
  }

  /**
   * Notes in the pool that it contains the changes of every record so far. It does nothing while some records are only
   * in this thread's memory, because a kill would lose those.
   */
  markApplied(): void {
    if (this.records.sealedLength === 0)
      this.medium.storeFixed(Root.logApplied, this.appender.segmentEnd / Head.alignment);
  }

  /** Begins a snapshot, copies one span into it, or completes it. */
  override step(): void {
    const page: Page = this.medium.loadFixed(Root.snapshotPage);
    if (page === NO_SNAPSHOT) {
      this.appender.stallWriters();
      this.isSwitchDue = true;
    } else if (page === this.metadata.geometry.pageCount) this.completeSnapshot();
    else this.copySpanFrom(wrapToHeap(this.metadata.geometry, page));
  }

  override sync(): void {
    this.appender.sync(this.appender.written);
  }

  override close(): void {
    this.markApplied();
  }

  override cleanUp(): boolean {
    return this.appender.retireSome();
  }

  private addRecordOf({ kind, key, item, expiry, flushMark, flushDeadline }: Change): void {
    const { records } = this;
    if (kind === ChangeKind.remove) records.addSlice(Kind.remove, key);
    else if (kind === ChangeKind.removeBox) records.addSlice(Kind.removeBox, key);
    else if (kind === ChangeKind.flushAll) this.addRoot(flushMark, flushDeadline);
    else if (kind === ChangeKind.touch) {
      const body = records.addSlice(Kind.touch, key, TouchField.key);
      records.bytes.view.setUint32(body + TouchField.expiry, expiry, true);
    } else {
      const body = records.addSlice(Kind.put, item);
      // The log's format has no record for a claim, so the item is logged again with it.
      if (kind === ChangeKind.claim) claimCopy(records.bytes, body);
    }
  }

  private copySpanFrom(page: Page): void {
    const { metadata } = this;
    const last = Math.min(page + EMPTY_PAGES_PER_STEP, metadata.geometry.pageCount - 1);
    let span = page;
    while (span < last && metadata.classAt(span)?.holdsNodes !== false) span++;
    const sizeClass = metadata.classAt(span);
    for (let slot = 0; sizeClass?.holdsNodes === false && slot < sizeClass.spanBlocks; slot++) {
      const block = metadata.blockAt(sizeClass, span, slot);
      // A replay would give a damaged item a new checksum.
      if (metadata.isTaken(span, slot) && this.verifier.verifyOrCount(block)) this.addItem(this.item.load(block));
    }
    this.addBytesDue(-Math.max(this.records.unsealedBytes, STEP_MIN_BYTES));
    this.write();
    this.medium.storeFixed(Root.snapshotPage, span + 1);
  }

  /** A step of its own, so that its records fit in the log buffer and survive a kill. */
  private completeSnapshot(): void {
    this.addPresentRoot();
    this.records.add(Kind.complete, 0);
    this.write();
    this.medium.storeFixed(Root.snapshotPage, NO_SNAPSHOT);
    this.appender.retireOlderSegment();
  }

  private addBytesDue(bytes: number): void {
    const { generation } = this.appender;
    this.snapshotBytesDue = (generation === this.dueGeneration ? this.snapshotBytesDue : 0) + bytes;
    this.dueGeneration = generation;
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

  private write(): void {
    this.markApplied();
    this.appender.write(this.records);
  }
}

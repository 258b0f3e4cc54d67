/**
 * The event counters behind `stats` and the metrics. They count since the start or the last reset. Each thread adds to
 * a row of its own with no lock, and any thread can sum the rows. One more row holds the sums as they were at the
 * reset.
 */
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { Limit } from "../pmem/layout.js";
import { PREFIX_COUNTS_BYTES, PrefixCounts } from "./prefix-counts.js";

export const enum Counter {
  getMisses,
  getExpired,
  getFlushed,
  flushAllCommands,
  touchMisses,
  deleteMisses,
  incrMisses,
  decrMisses,
  casMisses,
  tooLarge,
  noMemory,
  itemsStored,
  damagedItems,
  blocksMoved,
  /** The statistics call a direct client's request ring a mailbox. */
  mailboxesOpened,
  mailboxesClosed,
  mailboxesRefused,
  mailboxesGarbled,
  mailboxRequests,
  lateWrites,
  lockWaits,
  readRetries,
  bytesRead,
  bytesWritten,
  yields,
  connectionsOpened,
  connectionsClosed,
  connectionsRejected,
  listenerPauses,
  deletedByPrefix,
  boxSets,
  boxGets,
  boxDeletes,
  boxSearches,
  metaDebugs,
  logins,
  loginsFailed,
  idleKicks,
  handshakesFailed,
  /** Handshakes that did not resume a session. */
  newTlsSessions,
  /** Caused by the limit on buffer memory: half-received values dropped, connections closed, and replies delayed. */
  valuesShed,
  connectionsShed,
  repliesDeferred,
  bufferBytesTaken,
  bufferBytesGiven,
  logBytes,
  logSyncs,
  logSyncMicroseconds,
  flushedLines,
  fences,
  count,
}

/** These are kept for each size class. */
export const enum ClassCounter {
  /** Every write but a `cas`. */
  sets = Counter.count,
  swaps = sets + Limit.sizeClasses,
  casHits = swaps + Limit.sizeClasses,
  casBadValue = casHits + Limit.sizeClasses,
  getHits = casBadValue + Limit.sizeClasses,
  touchHits = getHits + Limit.sizeClasses,
  deleteHits = touchHits + Limit.sizeClasses,
  incrHits = deleteHits + Limit.sizeClasses,
  decrHits = incrHits + Limit.sizeClasses,
  outOfMemory = decrHits + Limit.sizeClasses,
  evictions = outOfMemory + Limit.sizeClasses,
  evictedWithExpiry = evictions + Limit.sizeClasses,
  evictedUnfetched = evictedWithExpiry + Limit.sizeClasses,
  reclaimed = evictedUnfetched + Limit.sizeClasses,
  reclaimedUnfetched = reclaimed + Limit.sizeClasses,
  end = reclaimedUnfetched + Limit.sizeClasses,
}

/** timings.ts says what these hold. */
export const enum TimingCounter {
  first = ClassCounter.end,
  perOperation = 16,
  end = first + 5 * perOperation,
}

/** For each class: when its last item was evicted, and how long that item had been idle. */
const enum Evicted {
  at = 0,
  idle = at + Limit.sizeClasses,
  end = idle + Limit.sizeClasses,
}

/** Two cache lines, because processors fetch them in pairs. */
const ROW_ALIGNMENT = 16;
const ROW_LENGTH: number = Math.ceil(TimingCounter.end / ROW_ALIGNMENT) * ROW_ALIGNMENT;

export class Counters {
  readonly prefixes: PrefixCounts;
  private readonly atReset: Float64Array;
  /** All threads write it, under the write lock. */
  private readonly evicted: Float64Array;
  private readonly rows: Float64Array;
  private readonly own: Float64Array;

  constructor(shared: SharedArrayBuffer, row: number) {
    this.atReset = new Float64Array(shared, 0, ROW_LENGTH);
    this.evicted = new Float64Array(shared, this.atReset.byteLength, Evicted.end);
    const [rowsAt, prefixesAt] = [
      this.atReset.byteLength + this.evicted.byteLength,
      shared.byteLength - PREFIX_COUNTS_BYTES,
    ];
    this.rows = new Float64Array(shared, rowsAt, (prefixesAt - rowsAt) / Float64Array.BYTES_PER_ELEMENT);
    this.prefixes = new PrefixCounts(shared, prefixesAt);
    this.own = this.rows.subarray(row * ROW_LENGTH, (row + 1) * ROW_LENGTH);
  }

  static share(rows: number): SharedArrayBuffer {
    return new SharedArrayBuffer(
      ((rows + 1) * ROW_LENGTH + Evicted.end) * Float64Array.BYTES_PER_ELEMENT + PREFIX_COUNTS_BYTES,
    );
  }

  add(counter: Counter, amount: number): void {
    this.own[counter] += amount;
  }

  addInClass(counter: ClassCounter, sizeClass: SizeClass, amount: number): void {
    this.own[counter + sizeClass.id] += amount;
  }

  noteEviction(sizeClass: SizeClass, now: number, idleSeconds: number): void {
    this.evicted[Evicted.at + sizeClass.id] = now;
    this.evicted[Evicted.idle + sizeClass.id] = idleSeconds;
  }

  /** How many seconds the last evicted item of these classes had been idle, or 0 if none was evicted. */
  idleOfLastEvicted(classes: readonly SizeClass[]): number {
    const { evicted } = this;
    const last = classes.reduce((one, other) =>
      evicted[Evicted.at + other.id] > evicted[Evicted.at + one.id] ? other : one,
    );
    return evicted[Evicted.idle + last.id];
  }

  total(counter: Counter): number {
    return this.sinceReset(counter);
  }

  totalInClass(counter: ClassCounter, sizeClass: SizeClass): number {
    return this.sinceReset(counter + sizeClass.id);
  }

  totalOfClasses(counter: ClassCounter): number {
    let total = 0;
    for (let id = 0; id < Limit.sizeClasses; id++) total += this.sinceReset(counter + id);
    return total;
  }

  /** No reset changes it. */
  sinceStart(counter: Counter): number {
    return this.sum(counter);
  }

  /** What one thread has counted since the start. */
  ofThread(row: number, counter: Counter): number {
    return this.rows[row * ROW_LENGTH + counter];
  }

  /** The difference of two counters, such as connections opened and closed. No reset changes it. */
  balance(came: Counter, went: Counter): number {
    // `went` is summed first, so that events between the two sums cannot make the result negative.
    const gone = this.sum(went);
    return this.sum(came) - gone;
  }

  reset(): void {
    for (let column = 0; column < TimingCounter.end; column++) this.atReset[column] = this.sum(column);
    this.evicted.fill(0);
    this.prefixes.clear();
  }

  private sinceReset(column: number): number {
    const before = this.atReset[column];
    return this.sum(column) - before;
  }

  private sum(column: number): number {
    let sum = 0;
    for (let at = column; at < this.rows.length; at += ROW_LENGTH) sum += this.rows[at];
    return sum;
  }
}

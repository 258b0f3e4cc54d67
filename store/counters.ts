export const enum Counter {
  getHits,
  getMisses,
  getExpired,
  getFlushed,
  sets,
  flushes,
  touchHits,
  touchMisses,
  deleteHits,
  deleteMisses,
  incrHits,
  incrMisses,
  decrHits,
  decrMisses,
  casHits,
  casMisses,
  casBadValue,
  tooLarge,
  noMemory,
  itemsStored,
  evictions,
  reclaimed,
  blocksMoved,
  lockWaits,
  readRetries,
  bytesRead,
  bytesWritten,
  yields,
  connectionsOpened,
  connectionsClosed,
  connectionsRejected,
  count,
}

/** Two lines, because processors fetch lines in pairs. */
const ROW_ALIGNMENT = 16;
const ROW_LENGTH: number = Math.ceil(Counter.count / ROW_ALIGNMENT) * ROW_ALIGNMENT;

/** Counts since the start. Each thread adds to a row of its own with no lock, and any thread can sum the rows. */
export class Counters {
  private readonly rows: Float64Array;
  private readonly own: Float64Array;

  constructor(shared: SharedArrayBuffer, row: number) {
    this.rows = new Float64Array(shared);
    this.own = this.rows.subarray(row * ROW_LENGTH, (row + 1) * ROW_LENGTH);
  }

  static share(rows: number): SharedArrayBuffer {
    return new SharedArrayBuffer(rows * ROW_LENGTH * Float64Array.BYTES_PER_ELEMENT);
  }

  add(counter: Counter, amount: number): void {
    this.own[counter] += amount;
  }

  total(counter: Counter): number {
    let sum = 0;
    for (let at: number = counter; at < this.rows.length; at += ROW_LENGTH) sum += this.rows[at];
    return sum;
  }
}

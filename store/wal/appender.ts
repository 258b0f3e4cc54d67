/**
 * Writes the log's files. Records go to the log buffer, from there to the current segment, and then to the disk:
 *
 *   synced ≤ in the file ≤ buffered ≤ written
 *
 * These positions keep counting across segments, so that they never decrease. One sync serves every thread.
 *
 * Nothing here writes or syncs a file under the write lock. A thread whose records do not fit in the log buffer, or
 * that must begin the next segment, starts a *write stall*: it takes the stall lock, and does that work after it has
 * released the write lock. Other writers wait for the stall lock, without holding the write lock.
 */
import fs from "node:fs";
import type { Slice } from "../../base/bytes.js";
import { OperatorError, quote } from "../../base/errors.js";
import { hasName, systemReason } from "../../base/files.js";
import { BASE, type Length } from "../../base/units.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { Mapping } from "../../pmem/mapping.js";
import type { Medium } from "../../pmem/medium.js";
import { Root } from "../item/root.js";
import type { LogPositions } from "../sync/log-positions.js";
import { Mutex } from "../sync/mutex.js";
import { LogBuffer, RING_BYTES } from "./log-buffer.js";
import type { RecordBuffer } from "./records.js";
import { reserveRoom } from "./room.js";
import { beginSegment, logPaths, poolTagOf, SegmentField, saltOf, writeAll } from "./segments.js";

/** What the threads share. */
const enum Word {
  /** Where the current segment ends. */
  written,
  /** What lies beyond this is only in the memory of the thread that has stalled the writers. */
  buffered,
  /** What lies beyond this is only in the log buffer. The file lock guards it. */
  inFile,
  /** The sync lock guards this word and `retiredBytes`. */
  synced,
  /** How many bytes of the older segment are still to be freed, once it is not needed. */
  retiredBytes,
  /** Where the current segment starts. */
  segmentStart,
  count,
}

/** To free gigabytes at once would hold up every sync. */
const RETIRED_BYTES_PER_STEP: Length = 8 * 1024 * 1024;

export interface LogFiles {
  readonly poolPath: string;
  readonly poolFd: number;
  readonly poolBytes: Length;
  readonly id: number;
  readonly fds: readonly number[];
  readonly buffer: Mapping;
}

/** An open log, in a form that can be sent to a worker thread. */
export interface SharedLog extends LogFiles {
  readonly words: SharedArrayBuffer;
  readonly syncLock: SharedArrayBuffer;
  readonly fileLock: SharedArrayBuffer;
  readonly stallLock: SharedArrayBuffer;
  /** Whether the disk had too little free space to reserve room for the log. */
  readonly lacksRoom: boolean;
}

/** The current segment is durable up to `end`. */
export function shareLog(files: LogFiles, generation: number, end: number, retiredBytes: Length): SharedLog {
  new LogBuffer(files.buffer).reset(saltOf(files.id, generation), end);
  const words = new BigInt64Array(new SharedArrayBuffer(Word.count * BigInt64Array.BYTES_PER_ELEMENT));
  words.fill(BigInt(end), Word.written, Word.synced + 1);
  words[Word.retiredBytes] = BigInt(retiredBytes);
  return {
    ...files,
    words: words.buffer as SharedArrayBuffer,
    syncLock: Mutex.share(),
    fileLock: Mutex.share(),
    stallLock: Mutex.share(),
    lacksRoom: !reserveRoom(files.poolPath, files.fds, files.poolBytes),
  };
}

export function durableEndOf({ words }: SharedLog): number {
  return Number(new BigInt64Array(words)[Word.synced]);
}

/**
 * Each thread has its own. `write`, `stallWriters` and `retireOlderSegment` need the write lock. The other methods can
 * wait for the disk, so call them without it.
 */
export class Appender {
  private readonly words: BigInt64Array;
  private readonly syncLock: Mutex;
  private readonly fileLock: Mutex;
  private readonly stallLock: Mutex;
  private readonly buffer: LogBuffer;
  private readonly noteKey: (key: Slice) => void = (key) => this.buffer.noteKey(key);

  constructor(
    private readonly shared: SharedLog,
    private readonly medium: Medium,
    private readonly counters: Counters,
    private readonly positions: LogPositions | undefined,
  ) {
    this.words = new BigInt64Array(shared.words);
    this.syncLock = new Mutex(shared.syncLock);
    this.fileLock = new Mutex(shared.fileLock);
    this.stallLock = new Mutex(shared.stallLock);
    this.buffer = new LogBuffer(shared.buffer);
  }

  get written(): number {
    return this.load(Word.written);
  }

  get synced(): number {
    return this.load(Word.synced);
  }

  /** Where the current segment ends, as an offset in its file. */
  get segmentEnd(): number {
    return this.load(Word.written) - this.load(Word.segmentStart);
  }

  get generation(): number {
    return this.medium.loadFixed(Root.logGeneration);
  }

  /** While this is true, no operation may start. So each operation finds at least half of the log buffer free. */
  get isFull(): boolean {
    return this.stallLock.isHeld || this.load(Word.buffered) - this.load(Word.inFile) > RING_BYTES / 2;
  }

  makeRoom(): void {
    this.waitWhileStalled();
    this.drainBuffer();
  }

  /**
   * Seals the new records, and copies them to the log buffer. If they do not fit, they stay in `records` for
   * `writeOverflow`.
   */
  write(records: RecordBuffer): void {
    const { unsealedBytes, sealedLength } = records;
    const position = this.segmentEnd - sealedLength;
    const fits = sealedLength === 0 && this.load(Word.buffered) + unsealedBytes - this.load(Word.inFile) <= RING_BYTES;
    if (!fits && sealedLength === 0) this.stallWriters();
    if (!fits) records.eachUnsealedKey(this.noteKey);
    const synced = this.load(Word.synced) - this.load(Word.segmentStart);
    records.seal(saltOf(this.shared.id, this.generation), position, synced);
    if (fits) {
      this.buffer.add(records.bytes, records.length, position);
      this.add(Word.buffered, unsealedBytes);
      records.clear();
    }
    this.add(Word.written, unsealedBytes);
    this.positions?.noteLogged(this.load(Word.written));
    this.counters.add(Counter.logBytes, unsealedBytes);
  }

  /** Writes the records that did not fit in the log buffer, and ends the stall. */
  writeOverflow(records: RecordBuffer): void {
    const { generation, segmentEnd } = this;
    this.drainBuffer();
    this.explaining(() =>
      writeAll(this.fdOf(generation), records.bytes.u8, records.length, segmentEnd - records.length),
    );
    this.buffer.reset(saltOf(this.shared.id, generation), segmentEnd);
    this.buffer.clearNotes();
    this.fileLock.acquire();
    this.add(Word.inFile, records.length);
    this.add(Word.buffered, records.length);
    this.fileLock.release();
    records.clear();
    this.stallLock.release();
  }

  /** Returns once the log is durable up to `wanted`. A failure leaves the sync lock held, and ends the process. */
  sync(wanted: number): void {
    if (this.load(Word.synced) >= wanted) return;
    if (this.load(Word.buffered) < wanted) this.waitWhileStalled();
    this.syncLock.acquire();
    if (this.load(Word.synced) < wanted) this.syncBuffered();
    this.syncLock.release();
  }

  stallWriters(): void {
    this.stallLock.acquire();
  }

  /**
   * Call it after `stallWriters`. It ends the stall. `beforeCommit` updates the pool's other words about the log,
   * before the store that switches the pool to the new segment.
   */
  beginNextSegment(beforeCommit: () => void): void {
    const { medium } = this;
    const generation = this.generation + 1;
    this.syncLock.acquire();
    this.syncBuffered();
    this.explaining(() => beginSegment(this.fdOf(generation), this.shared.id, generation, poolTagOf(medium)));
    this.store(Word.segmentStart, this.load(Word.written) - SegmentField.records);
    this.store(Word.retiredBytes, 0);
    this.buffer.reset(saltOf(this.shared.id, generation), SegmentField.records);
    beforeCommit();
    medium.commit32(BASE, Root.logGeneration, generation);
    this.syncLock.release();
    this.stallLock.release();
    this.reserveRoom();
  }

  /** Call it when the snapshot is complete. The older segment is then not needed, and `retireSome` may free it. */
  retireOlderSegment(): void {
    this.store(Word.retiredBytes, fs.fstatSync(this.fdOf(this.generation + 1)).size);
  }

  /** Frees a part of the older segment. Returns whether there was anything to do. */
  retireSome(): boolean {
    if (this.load(Word.retiredBytes) === 0) return false;
    this.syncLock.acquire();
    const retired = this.load(Word.retiredBytes);
    if (retired > 0) {
      // The snapshot that replaces it must be durable first.
      this.syncBuffered();
      const left = Math.max(0, retired - RETIRED_BYTES_PER_STEP);
      this.explaining(() => fs.ftruncateSync(this.fdOf(this.generation + 1), left));
      this.store(Word.retiredBytes, left);
    }
    this.syncLock.release();
    if (retired > 0 && retired <= RETIRED_BYTES_PER_STEP) this.reserveRoom();
    return true;
  }

  private waitWhileStalled(): void {
    this.stallLock.acquire();
    this.stallLock.release();
  }

  private reserveRoom(): void {
    reserveRoom(this.shared.poolPath, this.shared.fds, this.shared.poolBytes);
  }

  /** Needs the sync lock. */
  private syncBuffered(): void {
    if (this.load(Word.synced) === this.load(Word.buffered)) return;
    const began = performance.now();
    const written = this.drainBuffer();
    try {
      this.explaining(() => fs.fdatasyncSync(this.fdOf(this.generation)));
    } catch (error) {
      // The kernel may mark the pages as clean although they were not written, so the next start must not continue this
      // log.
      if (error instanceof OperatorError) this.medium.storeFixed(Root.logId, 0);
      throw error;
    }
    this.checkNames();
    this.positions?.noteDurable(written);
    this.store(Word.synced, written);
    this.counters.add(Counter.logSyncs, 1);
    this.counters.add(Counter.logSyncMicroseconds, 1000 * (performance.now() - began));
  }

  /** Throws if the log or the pool was deleted or renamed, because the next start would not find the writes. */
  private checkNames(): void {
    const { poolPath, poolFd, fds } = this.shared;
    const lostLog = logPaths(poolPath).find((path, nth) => !hasName(fds[nth], path));
    if (lostLog === undefined && hasName(poolFd, poolPath)) return;
    throw new OperatorError(
      `the ${lostLog ? "log" : "pool"} ${quote(lostLog ?? poolPath)} was deleted, moved or replaced, so no write can be kept`,
      "put it back if you can, and start again",
    );
  }

  /**
   * Writes the log buffer to the segment, and returns the position of its end. It does not wait for a sync that is
   * under way.
   */
  private drainBuffer(): number {
    this.fileLock.acquire();
    const [from, to, start] = [this.load(Word.inFile), this.load(Word.buffered), this.load(Word.segmentStart)];
    this.explaining(() => this.buffer.writeOut(this.fdOf(this.generation), from - start, to - start));
    this.store(Word.inFile, to);
    this.fileLock.release();
    return to;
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

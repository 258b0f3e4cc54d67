/**
 * Holds the log's newest bytes until they are written to the segment. A system call for each record would cost several
 * times as much as the write itself, and a kill would lose a buffer in the process's memory. So this is a ring in a
 * mapped file, `.log.stage`, which is never synced.
 *
 *   0      4     8             12  64
 *   │ salt │ end │ noted bytes │ … │ ring │ noted keys: a byte of length, then the key │
 *
 * The byte at a position of the segment lies at that position modulo the ring. `end` is the low 32 bits of the position
 * after the last record.
 *
 * Records that have no room in the ring stay in their thread's memory until it has released the lock. Their keys are
 * noted here meanwhile, so that after a kill the start can log what the pool has under them.
 */
import fs from "node:fs";
import { Bytes, copyBytes, Slice } from "../../base/bytes.js";
import { openOwnFile, preallocate } from "../../base/files.js";
import type { Length, Offset } from "../../base/units.js";
import { type Mapping, mapShared, viewOf } from "../../pmem/mapping.js";
import { logBufferPath, writeAll } from "./segments.js";

const enum Word {
  salt,
  end,
  notedBytes,
}

const RING_START: Offset = 64;
export const RING_BYTES: Length = 256 * 1024;
/**
 * Enough for a write of 1 MiB that evicts the smallest items. After a kill with more keys than that, the start writes a
 * new log.
 */
const NOTES_BYTES: Length = 1024 * 1024;
const FILE_BYTES: Length = RING_START + RING_BYTES + NOTES_BYTES;
const TOO_MANY_NOTES = -1;

export function mapLogBuffer(poolPath: string): Mapping {
  const fd = openOwnFile(logBufferPath(poolPath));
  try {
    preallocate(fd, logBufferPath(poolPath), FILE_BYTES);
    return mapShared(fd, FILE_BYTES);
  } finally {
    fs.closeSync(fd);
  }
}

export class LogBuffer {
  private readonly words: Int32Array;
  private readonly ring: Bytes;
  private readonly notes: Bytes;

  constructor(mapping: Mapping) {
    const buffer = viewOf(mapping);
    this.words = new Int32Array(buffer);
    this.ring = new Bytes(buffer, RING_START);
    this.notes = new Bytes(buffer, RING_START + RING_BYTES);
  }

  /** Empties the buffer. The segment with this salt must already hold every record, up to `end`. */
  reset(salt: number, end: number): void {
    Atomics.store(this.words, Word.end, end);
    Atomics.store(this.words, Word.salt, salt);
  }

  /** The ring must have room. */
  add(bytes: Bytes, length: Length, position: number): void {
    const at = position % RING_BYTES;
    const first = Math.min(length, RING_BYTES - at);
    copyBytes(this.ring, at, bytes, 0, first);
    if (first < length) copyBytes(this.ring, 0, bytes, first, length - first);
    Atomics.store(this.words, Word.end, position + length);
  }

  writeOut(fd: number, from: number, to: number): void {
    for (let position = from; position < to; ) {
      const at = position % RING_BYTES;
      const length = Math.min(to - position, RING_BYTES - at);
      writeAll(fd, this.ring.u8.subarray(at), length, position);
      position += length;
    }
  }

  noteKey({ bytes, start, length }: Slice): void {
    const at = this.words[Word.notedBytes];
    const fits = at !== TOO_MANY_NOTES && at + 1 + length <= NOTES_BYTES;
    if (fits) {
      this.notes.u8[at] = length;
      copyBytes(this.notes, at + 1, bytes, start, length);
    }
    Atomics.store(this.words, Word.notedBytes, fits ? at + 1 + length : TOO_MANY_NOTES);
  }

  clearNotes(): void {
    Atomics.store(this.words, Word.notedBytes, 0);
  }

  /** Undefined if there were too many to note. */
  notedKeys(): Slice[] | undefined {
    const end = this.words[Word.notedBytes];
    if (end >>> 0 > NOTES_BYTES) return undefined;
    const { u8 } = this.notes;
    const keys: Slice[] = [];
    for (let at = 0; at < end; at += 1 + u8[at]) keys.push(Slice.of(Buffer.from(u8.subarray(at + 1, at + 1 + u8[at]))));
    return keys;
  }

  /**
   * After a kill, writes the bytes that the segment lacks. Returns false if the buffer does not belong to this segment,
   * so that it is not known what is missing.
   */
  recover(fd: number, salt: number): boolean {
    const { size } = fs.fstatSync(fd);
    // Below zero if a record that had no room in the ring went straight to the segment.
    const missing = (this.words[Word.end] - size) | 0;
    if (this.words[Word.salt] !== salt || missing > RING_BYTES) return false;
    this.writeOut(fd, size, size + missing);
    return true;
  }
}

/**
 * The log is two files beside the pool, which are used in turns. A segment is what one file holds during one turn:
 *
 *   0       8         12       16           20         24         28
 *   │ magic │ version │ log id │ generation │ pool tag │ checksum │ records … │
 *
 * The generation numbers the segments. Even ones are in `.log.0`, and odd ones in `.log.1`. A segment's header is
 * synced before any record is written.
 */
import fs from "node:fs";
import { dirname } from "node:path";
import { Bytes, Slice } from "../../base/bytes.js";
import { checksum, mix } from "../../base/checksum.js";
import { OperatorError, quote } from "../../base/errors.js";
import { syncFolder } from "../../base/files.js";
import type { Length } from "../../base/units.js";
import { HeaderField, wasWrittenAs } from "../../pmem/header.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { Head, headSumOf, isKind, type Kind, recordBytes } from "./records.js";

const MAGIC = "STILLLOG";
const LOG_VERSION = 1;
const READ_AHEAD_BYTES: Length = 1024 * 1024;

export const enum SegmentField {
  version = 8,
  id = version + 4,
  generation = id + 4,
  poolTag = generation + 4,
  checksum = poolTag + 4,
  records = checksum + 4,
}

export function logPaths(poolPath: string): string[] {
  return [0, 1].map((slot) => `${poolPath}.log.${slot}`);
}

export function logBufferPath(poolPath: string): string {
  return `${poolPath}.log.stage`;
}

/** Deletes the log, durably. Call it before the pool changes without a log, or a rebuild would bring back old items. */
export function dropLog(poolPath: string): boolean {
  const present = [...logPaths(poolPath), logBufferPath(poolPath)].filter((path) =>
    fs.lstatSync(path, { throwIfNoEntry: false }),
  );
  if (present.length === 0) return false;
  for (const path of logPaths(poolPath)) if (present.includes(path)) fs.unlinkSync(path);
  syncFolder(dirname(poolPath));
  // The log buffer is deleted last. After a kill before the sync, the next start then still finds a file, and syncs.
  if (present.includes(logBufferPath(poolPath))) fs.unlinkSync(logBufferPath(poolPath));
  return true;
}

/** Creating a pool would delete the log, and only the operator knows whether the old pool was removed on purpose. */
export function refuseOrphanedLog(poolPath: string): void {
  const paths = logPaths(poolPath);
  if (!paths.some((path) => fs.lstatSync(path, { throwIfNoEntry: false })?.size)) return;
  throw new OperatorError(
    `the pool ${quote(poolPath)} is missing or empty, but its log is there`,
    `put the pool back, or delete ${paths.map((path) => quote(path)).join(" and ")} to start empty`,
  );
}

export function saltOf(id: number, generation: number): number {
  return mix(mix(0, id), generation);
}

/**
 * Ties a log to its pool. It is random bits of the pool's header, which no crash can change, and which no index uses.
 */
export function poolTagOf(medium: Medium): number {
  return medium.loadFixed(Region.header + HeaderField.checksum - 4);
}

export function beginSegment(fd: number, id: number, generation: number, poolTag: number): void {
  const header = Buffer.alloc(SegmentField.records);
  header.write(MAGIC);
  header.writeInt32LE(LOG_VERSION, SegmentField.version);
  header.writeInt32LE(id, SegmentField.id);
  header.writeInt32LE(generation, SegmentField.generation);
  header.writeInt32LE(poolTag, SegmentField.poolTag);
  header.writeInt32LE(checksum(Bytes.over(header), 0, SegmentField.checksum, 0), SegmentField.checksum);
  // An empty file is left alone, which keeps the room that is reserved for it.
  if (fs.fstatSync(fd).size > 0) fs.ftruncateSync(fd, 0);
  fs.fsyncSync(fd);
  writeAll(fd, header, header.length, 0);
  fs.fsyncSync(fd);
}

export function writeAll(fd: number, bytes: Uint8Array, length: Length, position: number): void {
  for (let done = 0; done < length; ) done += fs.writeSync(fd, bytes, done, length - done, position + done);
}

export function damagedLog(path: string, what: string): OperatorError {
  return new OperatorError(
    `the log ${quote(path)} is damaged: ${what}`,
    "move the files of the log away to start without it; stillcached salvage can copy items out of the pool",
  );
}

/** A segment, for reading. */
export class Segment {
  /** The record that `next` found. Its body is valid until the next call. */
  kind: Kind | undefined = undefined;
  readonly body: Slice = new Slice();
  /** Where the next record should be. */
  position: number = SegmentField.records;
  private window: Bytes = Bytes.allocate(0);
  private windowStart: number = 0;
  private windowEnd: number = 0;

  private constructor(
    readonly path: string,
    private readonly fd: number,
    readonly size: Length,
    readonly id: number,
    readonly generation: number,
    readonly poolTag: number,
  ) {}

  /** Undefined if the file holds no segment, or only the start of a header. */
  static in(fd: number, path: string): Segment | undefined {
    const header = Buffer.alloc(SegmentField.records);
    const { size } = fs.fstatSync(fd);
    fs.readSync(fd, header, 0, header.length, 0);
    const hasMagic = header.toString("latin1", 0, SegmentField.version) === MAGIC;
    const version = header.readUInt32LE(SegmentField.version);
    const wasOurs = wasWrittenAs(LOG_VERSION, header, SegmentField.checksum);
    if (hasMagic && version > LOG_VERSION && !wasOurs) {
      throw new OperatorError(
        `the log ${quote(path)} has format ${version}, which is newer than this release's ${LOG_VERSION}`,
        "upgrade stillcached",
      );
    }
    const isIntact = hasMagic && version === LOG_VERSION && wasOurs;
    if (size < header.length || (!isIntact && size === header.length)) return undefined;
    if (!isIntact)
      throw damagedLog(path, hasMagic ? "its header fails its checksum" : "it does not start as a log does");
    return new Segment(
      path,
      fd,
      size,
      header.readInt32LE(SegmentField.id),
      header.readInt32LE(SegmentField.generation),
      header.readInt32LE(SegmentField.poolTag),
    );
  }

  /**
   * Reads one record. Returns false, and keeps `position`, if no intact record is there. Throws if its kind is unknown.
   */
  next(): boolean {
    if (!this.hasHeadAt(this.position)) return false;
    const length = this.wordAt(this.position + Head.length);
    const kind = this.wordAt(this.position + Head.kind);
    const sum = this.wordAt(this.position + Head.bodySum);
    if (length < 0 || !this.load(this.position, recordBytes(length))) return false;
    this.body.point(this.window, this.position - this.windowStart + Head.bytes, length);
    if (sum !== checksum(this.window, this.body.start, length, saltOf(this.id, this.generation))) return false;
    if (!isKind(kind))
      throw damagedLog(this.path, `the record at byte ${this.position} is of the unknown kind ${kind}`);
    this.kind = kind;
    this.position += recordBytes(length);
    return true;
  }

  /**
   * Call it after `next` has failed. Returns whether a later record shows that this position had been synced. If so,
   * the record here is damaged, and was not just cut short by a crash.
   */
  wasSyncedHere(): boolean {
    for (let at = this.position + Head.alignment; at + Head.bytes <= this.size; at += Head.alignment) {
      // The kind is checked too, so that random bytes in a long tail almost never look like a head.
      const isHead = this.load(at, Head.bytes) && isKind(this.wordAt(at + Head.kind)) && this.hasHeadAt(at);
      if (isHead && at - this.wordAt(at + Head.unsynced) > this.position) return true;
    }
    return false;
  }

  private hasHeadAt(position: number): boolean {
    if (!this.load(position, Head.bytes)) return false;
    const sum = headSumOf(this.window, position - this.windowStart, saltOf(this.id, this.generation), position);
    return this.wordAt(position + Head.headSum) === sum;
  }

  /** The word must be in the window that `load` has read. */
  private wordAt(position: number): number {
    return this.window.view.getInt32(position - this.windowStart, true);
  }

  private load(position: number, length: Length): boolean {
    if (position >= this.windowStart && position + length <= this.windowEnd) return true;
    if (position + length > this.size) return false;
    const wanted = Math.max(length, READ_AHEAD_BYTES);
    if (this.window.u8.length < wanted) this.window = Bytes.allocate(wanted);
    this.windowStart = position;
    this.windowEnd = position + fs.readSync(this.fd, this.window.u8, 0, wanted, position);
    return position + length <= this.windowEnd;
  }
}

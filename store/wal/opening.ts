/**
 * Opens the write-ahead log of a trusted pool: continues the old log, or writes a new one. After a kill or a clean stop
 * it continues the old one, in a time that does not depend on the pool's size.
 */
import { randomInt } from "node:crypto";
import fs from "node:fs";
import { dirname } from "node:path";
import { Slice } from "../../base/bytes.js";
import { errorCode, OperatorError } from "../../base/errors.js";
import { openOwnFile, syncFolder } from "../../base/files.js";
import type { Advance, Track } from "../../base/progress.js";
import type { IndexKind } from "../../indexes/index.js";
import { Counters } from "../../metrics/counters.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { unmap } from "../../pmem/mapping.js";
import type { Medium } from "../../pmem/medium.js";
import type { PoolFile } from "../../pmem/pool-file.js";
import { ItemKeys } from "../item/item.js";
import { Root } from "../item/root.js";
import { Verifier } from "../item/verifier.js";
import { type LogFiles, type SharedLog, shareLog } from "./appender.js";
import { LogBuffer, mapLogBuffer } from "./log-buffer.js";
import { Head, keyOfRecord } from "./records.js";
import { cutTo, refuseSmallDisk } from "./room.js";
import { beginSegment, dropLog, logPaths, poolTagOf, Segment, SegmentField, saltOf } from "./segments.js";
import { NO_SNAPSHOT, WriteAheadLog } from "./write-ahead-log.js";

/**
 * How the last process ended. It left nothing unfinished (`clean`), at most one write (`killed`), or anything
 * (`unknown`).
 */
export type LastStop = "clean" | "killed" | "unknown";

export function closeLog({ fds, buffer }: Pick<LogFiles, "fds" | "buffer">): void {
  for (const fd of fds) fs.closeSync(fd);
  unmap(buffer);
}

function openFiles({ path, fd, header }: PoolFile, id: number): LogFiles {
  const buffer = mapLogBuffer(path);
  return { poolPath: path, poolFd: fd, poolBytes: header.poolBytes, id, fds: logPaths(path).map(openOwnFile), buffer };
}

/** Undefined if the pool has no log that matches it, or the log has filled its disk. */
export function resumeLog(pool: PoolFile, heap: Heap, indexKind: IndexKind, lastStop: LastStop): SharedLog | undefined {
  const id = heap.medium.loadFixed(Root.logId);
  if (lastStop === "unknown" || id === 0 || !logPaths(pool.path).every((path) => fs.existsSync(path))) return undefined;
  let files: LogFiles | undefined;
  let shared: SharedLog | undefined;
  try {
    files = openFiles(pool, id);
    const tail = tailOf(files, heap.medium, lastStop);
    shared = tail && resumeAt(tail, files, heap, indexKind);
  } catch (error) {
    // The pool is intact, so a new log can replace this one. The new one is shorter, and may fit on the disk.
    if (!(error instanceof OperatorError || ["ENOSPC", "EDQUOT", "EFBIG"].includes(errorCode(error) ?? "")))
      throw error;
  }
  if (files !== undefined && shared === undefined) closeLog(files);
  return shared;
}

function resumeAt(tail: Tail, files: LogFiles, heap: Heap, indexKind: IndexKind): SharedLog {
  const { medium } = heap;
  const generation = medium.loadFixed(Root.logGeneration);
  const [currentFd, otherFd] = [generation, generation + 1].map((each) => files.fds[each & 1]);
  if (tail.wasSwitching) {
    medium.storeFixed(Root.snapshotPage, NO_SNAPSHOT);
    fs.ftruncateSync(otherFd, 0);
    fs.fsyncSync(otherFd);
  }
  cutTo(currentFd, tail.end);
  fs.fdatasyncSync(currentFd);

  const retiredBytes = needsOlderSegment(medium) ? 0 : fs.fstatSync(otherFd).size;
  const shared = shareLog(files, generation, tail.end, retiredBytes);
  const index = indexKind.open(heap, new ItemKeys(medium));
  const log = logOf(shared, heap);
  log.logActualState(tail.keys, (key) => index.find(key));
  log.sync();
  log.markApplied();
  new LogBuffer(files.buffer).clearNotes();
  return shared;
}

/** How the last process left the current segment. */
interface Tail {
  /** The end of its last complete record. */
  readonly end: number;
  /** The keys of the last write, which may not have committed or may not have reached the log. */
  readonly keys: readonly Slice[];
  /** The kill came between two operations, as the next segment was begun. */
  readonly wasSwitching: boolean;
}

/** Undefined if the files do not match the pool. */
function tailOf(files: LogFiles, medium: Medium, lastStop: LastStop): Tail | undefined {
  const { poolPath, id, fds } = files;
  const paths = logPaths(poolPath);
  const generation = medium.loadFixed(Root.logGeneration);
  // A clean stop left nothing in the log buffer, and a reboot may have left anything in its file.
  const buffer = new LogBuffer(files.buffer);
  if (lastStop === "clean") buffer.clearNotes();
  const noted = buffer.notedKeys();
  const isWhole = lastStop === "clean" || buffer.recover(fds[generation & 1], saltOf(id, generation));
  const [current, other] = [generation, generation + 1].map((each) =>
    unlessDamaged(() => Segment.in(fds[each & 1], paths[each & 1])),
  );
  if (current?.id !== id || current.generation !== generation) return undefined;
  if (other?.generation === generation + 1 && other.size === SegmentField.records)
    return { end: current.size, keys: [], wasSwitching: true };
  const isOtherRight = needsOlderSegment(medium)
    ? other?.generation === generation - 1
    : (other?.generation ?? 0) < generation;
  const keys = isWhole && isOtherRight ? unlessDamaged(() => keysInTail(current, medium, lastStop)) : undefined;
  return keys && noted && { end: current.position, keys: [...keys, ...noted], wasSwitching: false };
}

function needsOlderSegment(medium: Medium): boolean {
  return medium.loadFixed(Root.snapshotPage) !== NO_SNAPSHOT;
}

/**
 * Leaves the segment at the end of its last whole record. Returns the keys of the records that the pool may not have
 * applied, or undefined if the segment does not match the pool.
 */
function keysInTail(segment: Segment, medium: Medium, lastStop: LastStop): Slice[] | undefined {
  // The pool keeps only the low bits of the position.
  const behind = (Math.floor(segment.size / Head.alignment) - medium.loadFixed(Root.logApplied)) >>> 0;
  segment.position = (Math.floor(segment.size / Head.alignment) - behind) * Head.alignment;
  if (segment.position < SegmentField.records || (lastStop === "clean" && behind > 0)) return undefined;
  const keys: Slice[] = [];
  while (segment.next()) {
    const key = keyOfRecord(segment.kind, segment.body, new Slice());
    if (key !== undefined) keys.push(Slice.of(key.toBuffer()));
  }
  return segment.wasSyncedHere() ? undefined : keys;
}

/** The pool must be clean on the disk, since until the snapshot is complete the pool is the only copy. */
export function startLog(pool: PoolFile, heap: Heap, track: Track): SharedLog {
  // A pool that has a log already must be able to start again, however full its disk has become.
  if (!logPaths(pool.path).some((path) => fs.existsSync(path))) refuseSmallDisk(pool.path, pool.header.poolBytes);
  try {
    return writeFirstSnapshot(pool, heap, track("writing a new log", heap.geometry.heapPages));
  } catch (error) {
    // It may have filled the disk.
    dropLog(pool.path);
    throw error;
  }
}

/** The log's id is stored in the pool only after the log is durable. */
function writeFirstSnapshot(pool: PoolFile, heap: Heap, advance: Advance): SharedLog {
  const { medium, geometry } = heap;
  const [id, generation] = [randomInt(1, 2 ** 31), 1];
  medium.storeFixed(Root.logId, 0);
  dropLog(pool.path);
  const files = openFiles(pool, id);
  beginSegment(files.fds[generation & 1], id, generation, poolTagOf(medium));
  syncFolder(dirname(pool.path));
  medium.storeFixed(Root.logGeneration, generation);
  medium.storeFixed(Root.snapshotPage, geometry.firstHeapPage);
  const shared = shareLog(files, generation, SegmentField.records, 0);
  const log = logOf(shared, heap);
  while (log.hasStep) {
    if (log.isFull) log.makeRoom();
    const page = medium.loadFixed(Root.snapshotPage);
    log.step();
    log.afterUnlock();
    advance(Math.max(0, medium.loadFixed(Root.snapshotPage) - page));
  }
  log.sync();
  log.markApplied();
  medium.storeFixed(Root.logId, id);
  return shared;
}

/** The pool is intact, so a damaged log is no error. The caller writes a new one. */
function unlessDamaged<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof OperatorError) return undefined;
    throw error;
  }
}

function logOf(shared: SharedLog, { medium, metadata }: Heap): WriteAheadLog {
  const counters = new Counters(Counters.share(1), 0);
  return new WriteAheadLog(shared, medium, metadata, new Verifier(metadata, counters), counters);
}

/** Brings the log in line with a pool that can be trusted. After a kill or a clean stop, that takes no longer for a large pool. */
import { randomInt } from "node:crypto";
import fs from "node:fs";
import { dirname } from "node:path";
import type { IndexKind } from "../../indexes/index.js";
import { Slice } from "../../pmem/bytes.js";
import { OperatorError } from "../../pmem/errors.js";
import { openOwnFile, syncFolder } from "../../pmem/files.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { unmap } from "../../pmem/mapping.js";
import { NULL } from "../../pmem/units.js";
import { Counters } from "../counters.js";
import { Item, ItemKeys } from "../item.js";
import { Root } from "../root.js";
import { Journal, NO_SNAPSHOT, type SharedLog, shareLog } from "./journal.js";
import { Head, Kind, TouchField } from "./records.js";
import { LoggedItems } from "./replay.js";
import { beginSegment, dropLog, logPaths, poolTagOf, Segment, SegmentField, saltOf } from "./segments.js";
import { mapStage, Stage } from "./stage.js";

/** What the last process may have left unfinished: nothing, one write, or anything. */
export type Continuity = "clean" | "killed" | "unknown";

/** Undefined if the pool has no log that is in step with it. */
export function resumeLog(
  poolPath: string,
  heap: Heap,
  indexKind: IndexKind,
  continuity: Continuity,
): SharedLog | undefined {
  const hasLog = heap.medium.loadFixed(Root.logId) !== 0 && logPaths(poolPath).every((path) => fs.existsSync(path));
  return hasLog && continuity !== "unknown" ? resume(poolPath, heap, indexKind, continuity) : undefined;
}

export function closeLog({ fds, stage }: Pick<SharedLog, "fds" | "stage">): void {
  for (const fd of fds) fs.closeSync(fd);
  unmap(stage);
}

function resume(poolPath: string, heap: Heap, indexKind: IndexKind, continuity: Continuity): SharedLog | undefined {
  const { medium } = heap;
  const paths = logPaths(poolPath);
  const fds = paths.map(openOwnFile);
  const generation = medium.loadFixed(Root.logGeneration);
  const stage = mapStage(poolPath);
  // A clean stop left nothing on the stage, and a reboot may have left anything in its file.
  const salt = saltOf(medium.loadFixed(Root.logId), generation);
  const isWhole = continuity === "clean" || new Stage(stage).recover(fds[generation & 1], salt);
  const [current, other] = [generation, generation + 1].map((each) => soundSegment(fds[each & 1], paths[each & 1]));
  const needsOlder = medium.loadFixed(Root.snapshotPage) !== NO_SNAPSHOT;
  // The kill came between two operations, as the next segment was begun.
  const wasSwitching = other?.generation === generation + 1 && other.size === SegmentField.records;
  const isOlderRight = needsOlder ? other?.generation === generation - 1 : (other?.generation ?? 0) < generation;
  const isOurs = current?.id === medium.loadFixed(Root.logId) && current.generation === generation;
  if (isOurs && wasSwitching) current.position = current.size;
  const keys = isOurs && (wasSwitching ? [] : isWhole && isOlderRight && keysInTail(current, heap, continuity));
  if (current === undefined || !keys) {
    closeLog({ fds, stage });
    return undefined;
  }
  if (wasSwitching) {
    medium.storeFixed(Root.snapshotPage, NO_SNAPSHOT);
    fs.ftruncateSync(fds[(generation + 1) & 1], 0);
    fs.fsyncSync(fds[(generation + 1) & 1]);
  }
  fs.ftruncateSync(fds[generation & 1], current.position);
  fs.fdatasyncSync(fds[generation & 1]);

  const retiredBytes = wasSwitching || needsOlder ? 0 : fs.fstatSync(fds[(generation + 1) & 1]).size;
  const shared = shareLog({ poolPath, id: current.id, fds, stage }, generation, current.position, retiredBytes);
  const index = indexKind.open(heap, new ItemKeys(medium));
  const item = new Item(medium);
  const journal = journalOf(shared, heap);
  journal.correct(keys, (key) => (index.find(key) === NULL ? undefined : item.load(index.find(key))));
  journal.sync();
  journal.settle();
  return shared;
}

/** Leaves the segment at the end of its last whole record. Undefined if that cannot be the pool's last. */
function keysInTail(segment: Segment, { medium }: Heap, continuity: Continuity): Slice[] | undefined {
  // The pool keeps only the low bits of the position.
  const behind = (Math.floor(segment.size / Head.alignment) - medium.loadFixed(Root.logSettled)) >>> 0;
  segment.position = (Math.floor(segment.size / Head.alignment) - behind) * Head.alignment;
  if (segment.position < SegmentField.records || (continuity === "clean" && behind > 0)) return undefined;
  const items = new LoggedItems();
  const keys: Slice[] = [];
  while (segment.next()) {
    const { kind, body } = segment;
    if (kind === Kind.put) keys.push(Slice.of(items.from(body).key.toBuffer()));
    if (kind === Kind.remove || kind === Kind.removeBox || kind === Kind.touch)
      keys.push(Slice.of(body.toBuffer().subarray(kind === Kind.touch ? TouchField.key : 0)));
  }
  return segment.wasSyncedHere() ? undefined : keys;
}

/** The pool must be clean on the disk, since until the snapshot is whole it is the only copy. */
export function startLog(poolPath: string, heap: Heap): SharedLog {
  try {
    return writeFirstSnapshot(poolPath, heap);
  } catch (error) {
    // It may have filled the disk.
    dropLog(poolPath);
    throw error;
  }
}

/** The pool names the log only once that is durable. */
function writeFirstSnapshot(poolPath: string, heap: Heap): SharedLog {
  const { medium, geometry } = heap;
  const [id, generation] = [randomInt(1, 2 ** 31), 1];
  medium.storeFixed(Root.logId, 0);
  dropLog(poolPath);
  const fds = logPaths(poolPath).map(openOwnFile);
  beginSegment(fds[generation & 1], id, generation, poolTagOf(medium));
  syncFolder(dirname(poolPath));
  medium.storeFixed(Root.logGeneration, generation);
  medium.storeFixed(Root.snapshotPage, geometry.firstHeapPage);
  const shared = shareLog({ poolPath, id, fds, stage: mapStage(poolPath) }, generation, SegmentField.records, 0);
  const journal = journalOf(shared, heap);
  while (journal.isSnapshotting) journal.step();
  journal.sync();
  journal.settle();
  medium.storeFixed(Root.logId, id);
  return shared;
}

/** The pool is sound, so a damaged log is simply made anew. */
function soundSegment(fd: number, path: string): Segment | undefined {
  try {
    return Segment.in(fd, path);
  } catch (error) {
    if (error instanceof OperatorError) return undefined;
    throw error;
  }
}

function journalOf(shared: SharedLog, { medium, ledger }: Heap): Journal {
  return new Journal(shared, medium, ledger, new Counters(Counters.share(1), 0));
}

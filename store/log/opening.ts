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
import type { Medium } from "../../pmem/medium.js";
import { Counters } from "../counters.js";
import { ItemKeys } from "../item.js";
import { Root } from "../root.js";
import { Verifier } from "../verifier.js";
import { type LogFiles, shareEnd } from "./appender.js";
import { Journal, NO_SNAPSHOT, type SharedLog, shareLog } from "./journal.js";
import { Head, Kind, TouchField } from "./records.js";
import { LoggedItems } from "./replay.js";
import { beginSegment, dropLog, logPaths, poolTagOf, Segment, SegmentField, saltOf } from "./segments.js";
import { mapStage, Stage } from "./stage.js";

/** What the last process may have left unfinished: nothing, one write, or anything. */
export type Continuity = "clean" | "killed" | "unknown";

export function closeLog({ fds, stage }: Pick<LogFiles, "fds" | "stage">): void {
  for (const fd of fds) fs.closeSync(fd);
  unmap(stage);
}

/** Undefined if the pool has no log that is in step with it. */
export function resumeLog(
  poolPath: string,
  heap: Heap,
  indexKind: IndexKind,
  continuity: Continuity,
): SharedLog | undefined {
  const { medium } = heap;
  const paths = logPaths(poolPath);
  const id = medium.loadFixed(Root.logId);
  if (continuity === "unknown" || id === 0 || !paths.every((path) => fs.existsSync(path))) return undefined;
  const files: LogFiles = { poolPath, id, fds: paths.map(openOwnFile), stage: mapStage(poolPath) };
  const tail = tailOf(files, medium, continuity);
  if (tail === undefined) {
    closeLog(files);
    return undefined;
  }

  const generation = medium.loadFixed(Root.logGeneration);
  const [currentFd, otherFd] = [generation, generation + 1].map((each) => files.fds[each & 1]);
  if (tail.wasSwitching) {
    medium.storeFixed(Root.snapshotPage, NO_SNAPSHOT);
    fs.ftruncateSync(otherFd, 0);
    fs.fsyncSync(otherFd);
  }
  fs.ftruncateSync(currentFd, tail.end);
  fs.fdatasyncSync(currentFd);

  const retiredBytes = needsOlderSegment(medium) ? 0 : fs.fstatSync(otherFd).size;
  const shared = shareLog(shareEnd(files, generation, tail.end, retiredBytes));
  const index = indexKind.open(heap, new ItemKeys(medium));
  const journal = journalOf(shared, heap);
  journal.correct(tail.keys, (key) => index.find(key));
  journal.sync();
  journal.settle();
  return shared;
}

/** How the last process left the current segment. */
interface Tail {
  /** Of its last whole record. */
  readonly end: number;
  /** Those of the last write, which may not have committed. */
  readonly keys: readonly Slice[];
  /** The kill came between two operations, as the next segment was begun. */
  readonly wasSwitching: boolean;
}

/** Undefined if the files are not in step with the pool. */
function tailOf({ poolPath, id, fds, stage }: LogFiles, medium: Medium, continuity: Continuity): Tail | undefined {
  const paths = logPaths(poolPath);
  const generation = medium.loadFixed(Root.logGeneration);
  // A clean stop left nothing on the stage, and a reboot may have left anything in its file.
  const isWhole = continuity === "clean" || new Stage(stage).recover(fds[generation & 1], saltOf(id, generation));
  const [current, other] = [generation, generation + 1].map((each) =>
    unlessDamaged(() => Segment.in(fds[each & 1], paths[each & 1])),
  );
  if (current?.id !== id || current.generation !== generation) return undefined;
  if (other?.generation === generation + 1 && other.size === SegmentField.records)
    return { end: current.size, keys: [], wasSwitching: true };
  const isOtherRight = needsOlderSegment(medium)
    ? other?.generation === generation - 1
    : (other?.generation ?? 0) < generation;
  const keys = isWhole && isOtherRight ? unlessDamaged(() => keysInTail(current, medium, continuity)) : undefined;
  return keys && { end: current.position, keys, wasSwitching: false };
}

function needsOlderSegment(medium: Medium): boolean {
  return medium.loadFixed(Root.snapshotPage) !== NO_SNAPSHOT;
}

/** Leaves the segment at the end of its last whole record. Undefined if that cannot be the pool's last. */
function keysInTail(segment: Segment, medium: Medium, continuity: Continuity): Slice[] | undefined {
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
  const shared = shareLog(
    shareEnd({ poolPath, id, fds, stage: mapStage(poolPath) }, generation, SegmentField.records, 0),
  );
  const journal = journalOf(shared, heap);
  while (journal.isSnapshotting) journal.step();
  journal.sync();
  journal.settle();
  medium.storeFixed(Root.logId, id);
  return shared;
}

/** The pool is sound, so a damaged log is simply made anew. */
function unlessDamaged<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof OperatorError) return undefined;
    throw error;
  }
}

function journalOf(shared: SharedLog, { medium, ledger }: Heap): Journal {
  const counters = new Counters(Counters.share(1), 0);
  return new Journal(shared, medium, ledger, new Verifier(ledger, counters), counters);
}

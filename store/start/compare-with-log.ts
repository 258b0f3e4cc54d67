/** Compares a pool with its write-ahead log, when the pool was left open and may have lost pages in this boot. */
import fs from "node:fs";
import { Slice } from "../../base/bytes.js";
import { DamagedPoolError, OperatorError } from "../../base/errors.js";
import type { Track } from "../../base/progress.js";
import { BASE, NULL } from "../../base/units.js";
import type { Index, IndexKind } from "../../indexes/index.js";
import { Geometry } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import type { PoolFile } from "../../pmem/pool-file.js";
import { Item, ItemKeys } from "../item/item.js";
import { Root } from "../item/root.js";
import { LoggedItems } from "../offline/replay.js";
import { checkTracked } from "../open/check.js";
import { privateHeap, recoverStore } from "../open/recovery.js";
import { Head, Kind, RootField, TouchField } from "../wal/records.js";
import { logPaths, Segment, SegmentField } from "../wal/segments.js";

/** Whether the pool passes a full check, and contains the last changes in its log. */
export function agreesWithLog(file: PoolFile, indexKind: IndexKind, track: Track): boolean {
  const paths = logPaths(file.path);
  const fds = paths.map((path) => fs.openSync(path, "r"));
  try {
    return file.onPrivateCopy(true, (medium) => {
      const heap = privateHeap(medium, new Geometry(file.header.poolBytes), indexKind);
      recoverStore(heap, indexKind);
      checkTracked(heap, indexKind, track);
      const index = indexKind.open(heap, new ItemKeys(medium));
      return fds.every((fd, nth) => !isAhead(() => Segment.in(fd, paths[nth]), medium, index));
    });
  } catch (error) {
    if (error instanceof DamagedPoolError || error instanceof RangeError) return false;
    throw error;
  } finally {
    for (const fd of fds) fs.closeSync(fd);
  }
}

/**
 * Whether the segment has a change that the pool lacks. An unreadable segment is no reason to distrust an intact pool.
 */
function isAhead(read: () => Segment | undefined, medium: Medium, index: Index): boolean {
  try {
    const segment = read();
    return segment !== undefined && hasUnappliedRecord(segment, medium, index);
  } catch (error) {
    if (error instanceof OperatorError) return false;
    throw error;
  }
}

function hasUnappliedRecord(segment: Segment, medium: Medium, index: Index): boolean {
  // The pool may have lost the page with its new log's id. If the log is another pool's, the rebuild ignores it.
  if (segment.id !== medium.loadFixed(Root.logId)) return segment.next();
  const generation = medium.loadFixed(Root.logGeneration);
  if (segment.generation !== generation) return segment.generation > generation && segment.next();
  // The pool keeps only the low bits of the position.
  const endWords = Math.floor(segment.size / Head.alignment);
  segment.position = (endWords - ((endWords - medium.loadFixed(Root.logApplied)) >>> 0)) * Head.alignment;
  if (segment.position < SegmentField.records) return false;
  const logged = new LoggedItems();
  while (segment.next()) if (!isApplied(segment, medium, index, logged)) return true;
  return false;
}

function isApplied({ kind, body }: Segment, medium: Medium, index: Index, logged: LoggedItems): boolean {
  const { view } = body.bytes;
  const find = (key: Slice): Item | undefined => {
    const block = index.find(key);
    return block === NULL ? undefined : new Item(medium).load(block);
  };
  switch (kind) {
    case Kind.put: {
      const item = logged.from(body);
      const found = find(item.key);
      return (
        found !== undefined && medium.borrow(found.ref, 0, found.bytes, new Slice()).toBuffer().equals(body.toBuffer())
      );
    }
    case Kind.remove:
      return find(body) === undefined;
    case Kind.removeBox:
      return find(body)?.box === undefined;
    case Kind.touch: {
      const key = new Slice().point(body.bytes, body.start + TouchField.key, body.length - TouchField.key);
      return find(key)?.expiry === view.getUint32(body.start + TouchField.expiry, true);
    }
    case Kind.root:
      return (
        medium.loadDouble(BASE, Root.flushMark) === view.getFloat64(body.start + RootField.flushMark, true) &&
        medium.loadFixed(Root.flushDeadline) === view.getInt32(body.start + RootField.flushDeadline, true)
      );
    default:
      return true;
  }
}

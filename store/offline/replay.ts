/** Reads the write-ahead log after a host crash, and applies its records to an empty store. */

import fs from "node:fs";
import { Bytes, copyBytes, type Slice } from "../../base/bytes.js";
import type { Track } from "../../base/progress.js";
import { BASE, type Length, type Seconds } from "../../base/units.js";
import { roundUp } from "../../pmem/layout.js";
import { fileMedium } from "../../pmem/media/file.js";
import type { Medium } from "../../pmem/medium.js";
import { Item } from "../item/item.js";
import { Root } from "../item/root.js";
import { NO_SINK } from "../read/reader.js";
import { Outcome, Request } from "../request.js";
import type { Store } from "../store.js";
import { Kind, RootField, recordBytes, TouchField } from "../wal/records.js";
import { damagedLog, logPaths, poolTagOf, Segment, SegmentField } from "../wal/segments.js";
import { Importer } from "./importer.js";

/** Nothing may expire during a replay: a later record may extend an item's life. */
export const REPLAY_TIME: Seconds = 1;
const SCRATCH_BYTES: Length = 64 * 1024;

/** Reads the bodies of `put` records as items. Each item is valid until the next call. */
export class LoggedItems {
  private scratch: Bytes = Bytes.allocate(0);
  private item: Item | undefined;

  from({ bytes, start, length }: Slice): Item {
    if (this.item === undefined || length > this.scratch.u8.length) {
      this.scratch = Bytes.allocate(roundUp(Math.min(2 * length, 2 ** 30), SCRATCH_BYTES));
      this.item = new Item(fileMedium([this.scratch.u8.buffer], 0));
    }
    copyBytes(this.scratch, 0, bytes, start, length);
    return this.item.load(BASE);
  }
}

/** The one or two segments that a rebuild needs. They have been verified. */
export class LogReplay {
  private constructor(
    private readonly segments: readonly Segment[],
    private readonly fds: readonly number[],
    /** When the log was last written. */
    readonly modifiedAt: Seconds,
  ) {}

  /**
   * Undefined if this pool has no log, or its first snapshot was never finished. Throws if it is damaged before its
   * tail.
   */
  static of(poolPath: string, pool: Medium): LogReplay | undefined {
    const paths = logPaths(poolPath);
    // A kill during `dropLog` can leave one file. It may be the older segment, so it is not used.
    if (!paths.every((path) => fs.existsSync(path))) return undefined;
    const fds = paths.map((path) => fs.openSync(path, "r"));
    let log: LogReplay | undefined;
    try {
      const found = fds.flatMap((fd, nth) => Segment.in(fd, paths[nth]) ?? []);
      const own = found
        .filter(({ poolTag }) => poolTag === poolTagOf(pool))
        .sort((a, b) => b.generation - a.generation);
      if (own[0]?.id === pool.loadFixed(Root.logId) && own[0].generation < pool.loadFixed(Root.logGeneration)) {
        throw damagedLog(own[0].path, "the part after it is missing");
      }
      const needed = neededOf(own);
      const modifiedAt = Math.floor(Math.max(...fds.map((fd) => fs.fstatSync(fd).mtimeMs)) / 1000);
      if (needed.length > 0) log = new LogReplay(needed, fds, modifiedAt);
      return log;
    } finally {
      if (log === undefined) for (const fd of fds) fs.closeSync(fd);
    }
  }

  /** The store must be empty, and have `REPLAY_TIME` on its clock. False if it ran out of room. */
  replay(store: Store, medium: Medium, track: Track): boolean {
    const advance = track(
      "rebuilding the pool from its log",
      this.segments.reduce((sum, { size }) => sum + size, 0),
    );
    const items = new LoggedItems();
    const importer = new Importer(store.parts);
    const touch = Object.assign(new Request(), { touches: true, isUse: false });
    let ceiling = 0;
    for (const segment of this.segments) {
      for (segment.position = SegmentField.records; segment.next(); ) {
        const { kind, body } = segment;
        const { view } = body.bytes;
        advance(recordBytes(body.length));
        if (kind === Kind.put) {
          const item = items.from(body);
          if (item.hasUnknownTrait) throw damagedLog(segment.path, "an item has an unknown trait");
          ceiling = Math.max(ceiling, item.serial + 1);
          if (importer.put(item) !== Outcome.done) return false;
        } else if (kind === Kind.remove) store.discard(body);
        else if (kind === Kind.removeBox) store.boxes.delete(body);
        else if (kind === Kind.touch) {
          touch.exptime = view.getUint32(body.start + TouchField.expiry, true);
          touch.key.point(body.bytes, body.start + TouchField.key, body.length - TouchField.key);
          store.fetch(touch, NO_SINK);
        } else if (kind === Kind.root) {
          ceiling = Math.max(ceiling, view.getFloat64(body.start + RootField.serialCeiling, true));
          medium.commitCount(BASE, Root.flushMark, view.getFloat64(body.start + RootField.flushMark, true));
          medium.storeFixed(Root.flushDeadline, view.getUint32(body.start + RootField.flushDeadline, true));
        }
      }
    }
    medium.commitCount(BASE, Root.serialCeiling, ceiling);
    importer.finish();
    return true;
  }

  close(): void {
    for (const fd of this.fds) fs.closeSync(fd);
  }
}

function neededOf([newer, older]: readonly (Segment | undefined)[]): Segment[] {
  if (newer === undefined) return [];
  const isComplete = readThrough(newer);
  if (newer.wasSyncedHere())
    throw damagedLog(newer.path, `the record at byte ${newer.position} was synced, and fails its checksum`);
  if (isComplete) return [newer];
  if (newer.generation === 1) return [];
  if (older?.id !== newer.id || older.generation !== newer.generation - 1)
    throw damagedLog(newer.path, "the part before it is missing");
  if (!readThrough(older) || older.position < older.size)
    throw damagedLog(older.path, `it breaks off at byte ${older.position}`);
  return [older, newer];
}

/** Returns whether its snapshot is complete. */
function readThrough(segment: Segment): boolean {
  let isComplete = false;
  while (segment.next()) isComplete ||= segment.kind === Kind.complete;
  return isComplete;
}

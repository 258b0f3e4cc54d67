/** Rebuilds a pool from its write-ahead log, when the pool itself cannot be trusted, as after a host crash. */
import fs from "node:fs";
import { freeBytes, openOwnFile, punchHole, removeIfAllowed } from "../../base/files.js";
import type { Track } from "../../base/progress.js";
import { type Length, MIB } from "../../base/units.js";
import { Geometry, Limit, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { type PoolFile, roomyPathOf } from "../../pmem/pool-file.js";
import { Root } from "../item/root.js";
import { usageMarksBytes } from "../item/usage-marks.js";
import type { Store } from "../store.js";
import { releaseRoom } from "../wal/room.js";
import { logBufferPath } from "../wal/segments.js";
import { buildPoolWith } from "./pool-builder.js";
import { PoolReader } from "./pool-reader.js";
import { LogReplay, REPLAY_TIME } from "./replay.js";
import { rewritePool } from "./rewrite.js";

/** Replaces the pool with the rebuilt one. Returns false if it has no log. */
export async function rebuildPool(untrusted: PoolFile, track: Track): Promise<boolean> {
  const { path, header } = untrusted;
  const log = LogReplay.of(path, untrusted.medium);
  if (log === undefined) return false;
  const roomyPath = roomyPathOf(path);
  const removeRoomy = (): void => {
    for (const file of [roomyPath, `${roomyPath}.access`]) removeIfAllowed(file);
  };
  try {
    removeRoomy();
    makeRoomBeside(untrusted);
    if (await replayInto(path, header.poolBytes, untrusted, log, track)) return true;
    // A replay can fragment the heap more than the first run did, and not fit. So replay into a larger pool, and then
    // copy only the final items.
    await replayInto(roomyPath, Math.min(2 * header.poolBytes, Limit.poolMibMax * MIB), untrusted, log, track);
    const roomy = await PoolReader.open(roomyPath, "");
    await rewritePool(roomy, { ...header, path, now: REPLAY_TIME, evicts: true }).finally(() => roomy.close());
    return true;
  } finally {
    removeRoomy();
    log.close();
  }
}

function makeRoomBeside(untrusted: PoolFile): void {
  const { path, header } = untrusted;
  const neededBytes = header.poolBytes + usageMarksBytes(new Geometry(header.poolBytes)) + MIB;
  if (freeBytes(path) < neededBytes) releaseRoom(path);
  if (freeBytes(path) >= neededBytes) return;
  // The log has every item. A rebuild reads only the first page of the old pool, and neither the log buffer nor the
  // usage marks.
  untrusted.freeBlocksAfter(Size.page);
  removeIfAllowed(logBufferPath(path));
  const marks = openOwnFile(`${path}.access`);
  punchHole(marks, 0, fs.fstatSync(marks).size);
  fs.closeSync(marks);
}

/** When `path` is the pool's own, it evicts nothing, and returns false if the items do not fit. */
async function replayInto(
  path: string,
  poolBytes: Length,
  untrusted: PoolFile,
  log: LogReplay,
  track: Track,
): Promise<boolean> {
  const old = untrusted.medium;
  const isInPlace = path === untrusted.path;
  const formatRoot = (medium: Medium): void => {
    medium.storeFixed(Root.recoveries, old.loadFixed(Root.recoveries));
    medium.storeFixed(Root.lastAlive, Math.max(log.modifiedAt, old.loadFixed(Root.lastAlive) >>> 0));
  };
  const header = { ...untrusted.header, poolBytes };
  const spec = { path, header, now: REPLAY_TIME, formatRoot, evicts: !isInPlace, replaces: isInPlace };
  const replay = (store: Store, medium: Medium): true | undefined => log.replay(store, medium, track) || undefined;
  return (await buildPoolWith(spec, replay)) === true;
}

/**
 * Opens the pool that a start finds, and swaps in another if it cannot be served as it is.
 *
 *   missing or empty, with a log        → refuse, and change nothing
 *   open, another boot, with a log      → rebuild it from the log; the same after a remount
 *   `doubtful`, and behind its log      → the same
 *   down for too long, or another size  → build an empty pool, or a copy of that size
 *   dead boxes of other dimensions      → build a copy of the live items
 *   live boxes of other dimensions      → refuse, and change nothing
 *
 * Most starts need none of this, so the code that builds pools is loaded only when it is used.
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { OperatorError, quote } from "../../base/errors.js";
import { removeIfAllowed } from "../../base/files.js";
import { type Track, UNTRACKED } from "../../base/progress.js";
import type { Seconds } from "../../base/units.js";
import { type Length, MIB } from "../../base/units.js";
import { unixTime } from "../../base/wall-clock.js";
import { treeDimensions } from "../../indexes/fbr/anchor.js";
import { DEFAULT_INDEX, loadIndex } from "../../indexes/registry.js";
import { HASH_SEED_BYTES, type Header } from "../../pmem/header.js";
import { Geometry } from "../../pmem/layout.js";
import { PoolFile, roomyPathOf, temporaryPath } from "../../pmem/pool-file.js";
import type { Condition } from "../../pmem/pool-state.js";
import { Root } from "../item/root.js";
import { logPaths, refuseOrphanedLog } from "../wal/segments.js";

export const DEFAULT_POOL_BYTES: Length = 64 * MIB;

export interface PoolRequest {
  readonly path: string;
  /** If the size or the index is undefined, an existing pool keeps its own. */
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  /** If it is undefined, a pool that has boxes keeps their dimensions. */
  readonly boxDimensions?: number;
  readonly itemMaxBytes: Length;
  readonly bootId: string;
  readonly downtimeMaxSeconds?: Seconds;
  /** Is called before a resize, which takes time. */
  readonly onResize?: (fromBytes: Length, toBytes: Length) => void;
  readonly track?: Track;
}

export interface FoundPool {
  /** Undefined if there is none. The caller must release it. */
  readonly file: PoolFile | undefined;
  /** The header for a new pool. Its size and its index are the ones that the server will use. */
  readonly header: Header;
  readonly wasRebuilt: boolean;
  /** Whether it has passed a full check already. */
  readonly wasChecked: boolean;
  /** The pool's condition after any rebuild, and before it was resized or emptied. */
  readonly condition: Condition | undefined;
  /** How long the server was down, if that is why the pool was emptied. */
  readonly downtimeSeconds: Seconds | undefined;
}

export async function findPool(request: PoolRequest): Promise<FoundPool> {
  const { path, bootId, boxDimensions, track = UNTRACKED } = request;
  let file = PoolFile.open(path);
  if (file === undefined) refuseOrphanedLog(path);
  const releaseFile = (): void => {
    file?.release();
    file = undefined;
  };
  try {
    const header = headerFor(request, file?.header);
    const verdict = file && (await assess(file, bootId, track));
    const wasRebuilt =
      file !== undefined &&
      verdict === "needs its log" &&
      (await (await import("../offline/rebuild.js")).rebuildPool(file, track));
    if (wasRebuilt) {
      releaseFile();
      file = PoolFile.open(path);
    }
    const found = {
      header,
      wasRebuilt,
      wasChecked: verdict === "checked",
      condition: file?.condition(bootId),
      downtimeSeconds: undefined,
    };
    if (file === undefined || found.condition === "rebooted") return { ...found, file };

    removeLeftovers(path);
    const now = unixTime();
    const downtime = now - (file.medium.loadFixed(Root.lastAlive) >>> 0);
    const isTooOld = downtime > (request.downtimeMaxSeconds ?? Number.POSITIVE_INFINITY);
    const isResized = header.poolBytes !== file.header.poolBytes;
    if (!isTooOld && !isResized && !hasOtherBoxes(file, boxDimensions)) return { ...found, file };

    if (!isTooOld && isResized) request.onResize?.(file.header.poolBytes, header.poolBytes);
    releaseFile();
    const { reshapePool } = await import("../offline/reshape.js");
    await reshapePool(path, bootId, { ...header, now, evicts: false, boxDimensions, track }, isTooOld);
    return { ...found, file: PoolFile.open(path), downtimeSeconds: isTooOld ? downtime : undefined };
  } catch (error) {
    releaseFile();
    throw error;
  }
}

/**
 * Decides whether the pool must be rebuilt from its log. A `doubtful` pool with no log is kept, and start.ts checks it
 * in full.
 */
async function assess(file: PoolFile, bootId: string, track: Track): Promise<"needs its log" | "checked" | undefined> {
  const condition = file.condition(bootId);
  if (condition === "rebooted") return "needs its log";
  if (condition !== "doubtful" || !logPaths(file.path).every((path) => fs.existsSync(path))) return undefined;
  // A page whose write failed may have been dropped and read again, and a check could miss that.
  if (file.hasFailedSync) return "needs its log";
  const { agreesWithLog } = await import("./compare-with-log.js");
  return agreesWithLog(file, await loadIndex(file.header.indexName), track) ? "checked" : "needs its log";
}

export function headerFor(request: PoolRequest, found: Header | undefined): Header {
  const poolBytes = request.poolBytes ?? found?.poolBytes ?? DEFAULT_POOL_BYTES;
  const indexName = request.indexName ?? found?.indexName ?? DEFAULT_INDEX;
  if (found && indexName !== found.indexName) {
    throw new OperatorError(
      `the pool ${quote(request.path)} has the index ${quote(found.indexName)}, but --index asks for ${indexName}`,
      `leave out --index, or change it with stillcached convert --index ${indexName}`,
    );
  }
  const { itemMaxBytes } = new Geometry(poolBytes);
  if (request.itemMaxBytes > itemMaxBytes) {
    throw new OperatorError(
      `-I is too large for a pool of ${poolBytes / MIB} MiB`,
      `give at most ${Math.floor(itemMaxBytes / MIB)}m, or use a larger pool`,
    );
  }
  return { poolBytes, indexName, hashSeed: randomBytes(HASH_SEED_BYTES) };
}

function hasOtherBoxes({ medium }: PoolFile, wanted: number | undefined): boolean {
  const existing = treeDimensions(medium);
  return wanted !== undefined && existing !== undefined && existing !== wanted;
}

/** Removes the files that a resize, a convert or a rebuild left when it was killed. */
function removeLeftovers(path: string): void {
  const roomy = roomyPathOf(path);
  for (const pool of [temporaryPath(path), roomy, temporaryPath(roomy)])
    for (const suffix of ["", ".access", ".versions"]) removeIfAllowed(pool + suffix);
}

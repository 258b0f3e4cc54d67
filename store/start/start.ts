/**
 * Brings a pool into service. found-pool.ts has first replaced one that cannot be served as it is.
 *
 *   missing or empty                    → create a pool
 *   clean                               → serve
 *   open, this boot, this file          → finish the one intent, and serve
 *   open, this boot, a copy             → recover and check a private copy in full; then the same
 *   open, this boot, `doubtful`         → the same
 *   open, another boot or superblock    → set it aside, and create a pool
 *   foreign, damaged, newer or in use   → refuse, and change nothing
 */

import { DamagedPoolError } from "../../base/errors.js";
import { explainingFailure } from "../../base/files.js";
import { type Track, UNTRACKED } from "../../base/progress.js";
import type { Seconds } from "../../base/units.js";
import { unixTime } from "../../base/wall-clock.js";
import { treeDimensions } from "../../indexes/fbr/anchor.js";
import type { IndexKind } from "../../indexes/index.js";
import { loadIndex } from "../../indexes/registry.js";
import { Heap } from "../../pmem/heap/heap.js";
import { hasDamagedIntent, lastSequence } from "../../pmem/heap/intent.js";
import { usageOf } from "../../pmem/heap/usage.js";
import { Geometry } from "../../pmem/layout.js";
import { viewOf } from "../../pmem/mapping.js";
import { PoolFile, realPoolPath } from "../../pmem/pool-file.js";
import type { Condition } from "../../pmem/pool-state.js";
import { DEFAULT_DIMENSIONS, heapOver } from "../boxes/kind.js";
import { Root } from "../item/root.js";
import { type SharedStore, shareState, usageMarksOf } from "../open/attach.js";
import { checkRoot, checkTracked } from "../open/check.js";
import { privateHeap, recoverStore, refusalOf } from "../open/recovery.js";
import {
  dropMarksFromCache,
  mapSidecars,
  publishedSequence,
  releaseSidecars,
  type SidecarFiles,
} from "../open/sidecar-files.js";
import { Gauges } from "../stats/gauges.js";
import { LogPositions } from "../sync/log-positions.js";
import { ServerLiveness } from "../sync/server-liveness.js";
import { SharedClock } from "../sync/shared-clock.js";
import { setSuspect } from "../sync/suspect-flag.js";
import { Versions } from "../sync/versions.js";
import { durableEndOf, type SharedLog } from "../wal/appender.js";
import { closeLog, type LastStop, resumeLog, startLog } from "../wal/opening.js";
import { dropLog } from "../wal/segments.js";
import { type FoundPool, findPool, type PoolRequest } from "./found-pool.js";
import { replaceUntrusted, setAsidePath } from "./untrusted.js";

const LAST_STARTS = {
  clean: "clean",
  crashed: "recovered",
  copied: "recovered",
  doubtful: "recovered",
  rebooted: "discarded",
} as const;

export interface StartRequest extends PoolRequest {
  /** A tool does not update `Root.lastAlive` of an existing pool, so the server's downtime keeps counting. */
  readonly isForTool?: boolean;
  readonly keepsLog?: boolean;
}

export interface StartReport {
  readonly lastStart: "created" | "rebuilt" | (typeof LAST_STARTS)[Condition];
  readonly items: number;
  readonly recoveryMicroseconds: number;
  /** Starts after a crash, this one included, over the life of the pool. */
  readonly recoveries: number;
  readonly wasChecked: boolean;
  /** How long the server was down, if that is why it starts empty. */
  readonly downtimeSeconds: Seconds | undefined;
  /** Where a discarded pool went. */
  readonly setAsideAs: string | undefined;
}

export interface StartedStore {
  readonly file: PoolFile;
  readonly shared: SharedStore;
  readonly report: StartReport;
  readonly gauges: Gauges;
  /** Makes the next start check the pool in full, so that it does not run into the same fault again. */
  suspect(): void;
  /** Unmaps and closes every file, as the end of the process would. */
  release(): void;
}

export async function startStore(request: StartRequest): Promise<StartedStore> {
  const path = explainingFailure(request.path, () => realPoolPath(request.path));
  let start: Start | undefined;
  try {
    const began = performance.now();
    const found = await findPool({ ...request, path });
    const findingMs = performance.now() - began;
    start = new Start({ ...request, path }, found);
    return start.recover(await loadIndex(found.header.indexName), findingMs);
  } catch (error) {
    start?.release();
    if (error instanceof DamagedPoolError) throw refusalOf(path, error);
    return explainingFailure(path, () => {
      throw error;
    });
  }
}

/** One start, and the files that it holds so far. */
class Start {
  private file: PoolFile | undefined;
  private sidecars: SidecarFiles | undefined;
  private log: SharedLog | undefined;

  constructor(
    private readonly request: StartRequest,
    private readonly found: FoundPool,
  ) {
    this.file = found.file;
  }

  /** The time that it reports includes `findingMs`, and not the loading of the index's code. */
  recover(indexKind: IndexKind, findingMs: number): StartedStore {
    const began = performance.now();
    const { request, found } = this;
    const { header } = found;
    const geometry = new Geometry(header.poolBytes);
    const condition = this.file?.condition(request.bootId);
    const wasChecked =
      found.wasChecked ||
      (this.file !== undefined &&
        condition !== "rebooted" &&
        recoverPrivateCopy(this.file, condition, indexKind, request.track ?? UNTRACKED));
    if (condition === "clean" && this.file?.dropOldHugePages(request.bootId)) dropMarksFromCache(request.path);
    this.file ??= PoolFile.create(request.path, header, Heap.format);
    this.sidecars = mapSidecars(request.path, geometry);
    if (condition === "rebooted") {
      const untrusted = this.file;
      this.file = replaceUntrusted(untrusted, header);
      untrusted.release();
    }

    const { file, sidecars } = this;
    const words = viewOf(sidecars.versions);
    const versions = new Versions(words);
    new ServerLiveness(words).markDead();
    const heap = heapOver(file.medium, geometry, indexKind, versions);
    // The log must match the pool, or be deleted, before the pool is marked as open on the disk. A crashed pool is open
    // already.
    const isOpen = condition === "crashed" || condition === "copied" || condition === "doubtful";
    if (!isOpen) this.arrangeLog(file, heap, indexKind, "clean");
    file.markOpen(request.bootId);
    recoverStore(heap, indexKind);
    if (isOpen) this.arrangeLog(file, heap, indexKind, wasChecked ? "unknown" : "killed");
    versions.reset(lastSequence(file.medium));
    resetWords(words, this.log === undefined ? 0 : durableEndOf(this.log));

    const hadCrashed = found.condition === "crashed" || found.condition === "doubtful" || found.wasRebuilt;
    const recoveries = (file.medium.loadFixed(Root.recoveries) >>> 0) + (hadCrashed ? 1 : 0);
    file.medium.storeFixed(Root.recoveries, recoveries);
    if (!request.isForTool || found.condition === undefined) file.medium.storeFixed(Root.lastAlive, unixTime());

    const shared = {
      ...shareState(file.medium, geometry),
      ...sidecars,
      indexName: header.indexName,
      pool: file.mapping,
      isDax: file.dax === "yes",
      log: this.log,
      boxDimensions: request.boxDimensions ?? treeDimensions(file.medium) ?? DEFAULT_DIMENSIONS,
    };
    const report: StartReport = {
      lastStart: lastStartOf(found),
      downtimeSeconds: found.downtimeSeconds,
      items: usageOf(heap.metadata).leaves,
      recoveryMicroseconds: Math.round(1000 * (findingMs + performance.now() - began)),
      recoveries,
      wasChecked,
      setAsideAs: condition === "rebooted" ? setAsidePath(request.path) : undefined,
    };
    return {
      file,
      shared,
      report,
      gauges: new Gauges(heap.metadata, usageMarksOf(shared, geometry)),
      suspect: (): void => setSuspect(words, true),
      release: (): void => this.release(),
    };
  }

  release(): void {
    if (this.sidecars) releaseSidecars(this.sidecars);
    this.file?.release();
    if (this.log) closeLog(this.log);
    this.log = undefined;
    this.sidecars = undefined;
    this.file = undefined;
  }

  private arrangeLog(file: PoolFile, heap: Heap, indexKind: IndexKind, lastStop: LastStop): void {
    const { path, keepsLog, bootId, track = UNTRACKED } = this.request;
    if (!keepsLog) {
      heap.medium.storeFixed(Root.logId, 0);
      dropLog(path);
      return;
    }
    this.log = resumeLog(file, heap, indexKind, lastStop);
    if (this.log !== undefined) return;
    if (lastStop !== "clean") file.markClean();
    this.log = startLog(file, heap, track);
    if (lastStop !== "clean") file.markOpen(bootId);
  }
}

function resetWords(words: ArrayBufferLike, logEnd: number): void {
  const positions = new LogPositions(words);
  positions.noteLogged(logEnd);
  positions.noteDurable(logEnd);
  new SharedClock(words).now = 0;
  setSuspect(words, false);
}

function lastStartOf({ condition, wasRebuilt, downtimeSeconds }: FoundPool): StartReport["lastStart"] {
  if (downtimeSeconds !== undefined) return "discarded";
  if (wasRebuilt) return "rebuilt";
  return condition === undefined ? "created" : LAST_STARTS[condition];
}

/**
 * Recovers a private copy, so that a damaged pool is refused before its first write. Returns whether it did a full
 * check.
 */
function recoverPrivateCopy(
  file: PoolFile,
  condition: Condition | undefined,
  indexKind: IndexKind,
  track: Track,
): boolean {
  const checksAll =
    condition === "crashed" ? differsFromLastSeen(file) : condition !== "clean" || hasDamagedIntent(file.medium);
  file.onPrivateCopy(checksAll, (medium) => {
    const heap = privateHeap(medium, new Geometry(file.header.poolBytes), indexKind);
    recoverStore(heap, indexKind);
    if (checksAll) checkTracked(heap, indexKind, track);
    else checkRoot(heap);
  });
  return checksAll;
}

/**
 * Detects a copy that was written over the pool's file, and so has the same inode. The real pool's sequence number is
 * the one that the dead server last published, or one more if it died within an operation.
 */
function differsFromLastSeen(file: PoolFile): boolean {
  const published = publishedSequence(file.path);
  if (published === undefined || hasDamagedIntent(file.medium, published)) return true;
  return (lastSequence(file.medium) - published) >>> 0 > 1;
}

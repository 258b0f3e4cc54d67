/**
 * What a start makes of the file that it finds.
 *
 *   missing or empty                    → create a pool
 *   clean                               → serve
 *   open, this boot, this file          → finish the one intent, and serve
 *   open, this boot, a copy             → recover and check a private copy in full; then the same
 *   open, another boot, with a log      → rebuild it from the log
 *   open, another boot                  → set it aside, and create a pool
 *   down for too long, or another size  → build an empty pool, or a copy of that size, and swap it in
 *   dead boxes of other dimensions      → the same, with a copy of the live items
 *   live boxes of other dimensions      → refuse, and change nothing
 *   foreign, damaged, newer or in use   → refuse, and change nothing
 */
import { randomBytes } from "node:crypto";
import { plantedDimensions } from "../indexes/fbr/anchor.js";
import type { IndexKind } from "../indexes/index.js";
import { DEFAULT_INDEX, loadIndex } from "../indexes/registry.js";
import { DamagedPoolError, OperatorError, quote } from "../pmem/errors.js";
import { explainingFailure, removeIfAllowed } from "../pmem/files.js";
import { HASH_SEED_BYTES, type Header } from "../pmem/header.js";
import { Heap } from "../pmem/heap/heap.js";
import { lastSequence } from "../pmem/heap/intent.js";
import { usageOf } from "../pmem/heap/usage.js";
import { Geometry } from "../pmem/layout.js";
import { viewOf } from "../pmem/mapping.js";
import { PoolFile, realPoolPath, roomyPathOf, temporaryPath } from "../pmem/pool-file.js";
import type { Condition } from "../pmem/pool-state.js";
import { type Length, MIB } from "../pmem/units.js";
import { Beacon } from "./beacon.js";
import { DEFAULT_DIMENSIONS } from "./boxes/kind.js";
import { checkRoot, checkStore } from "./check.js";
import { type Companions, mapCompanions, publishedSequence, releaseCompanions } from "./companions.js";
import { Gauges } from "./gauges.js";
import type { Seconds } from "./item.js";
import { durableEndOf, type SharedLog } from "./log/journal.js";
import { type Continuity, closeLog, resumeLog, startLog } from "./log/opening.js";
import { dropLog } from "./log/segments.js";
import { heapOver, privateHeap, recoverStore, refusalOf } from "./recovery.js";
import { Root } from "./root.js";
import { Serials } from "./serials.js";
import type { SharedStore } from "./shared.js";
import { TreeLock } from "./tree-lock.js";
import { replaceUntrusted, setAsidePath } from "./untrusted.js";
import { Versions } from "./versions.js";

const DEFAULT_POOL_BYTES: Length = 64 * MIB;
const LAST_STARTS = { clean: "clean", crashed: "recovered", copied: "recovered", rebooted: "discarded" } as const;

export interface StartRequest {
  readonly path: string;
  /** If either is undefined, an existing pool keeps its own. */
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  /** The same, if it has boxes. */
  readonly boxDimensions?: number;
  readonly itemMaxBytes: Length;
  readonly bootId: string;
  /** A tool's work does not end the downtime of the items that were there. */
  readonly isForTool?: boolean;
  readonly keepsLog?: boolean;
  readonly downtimeMaxSeconds?: Seconds;
  /** Is told before a resize, which takes time. */
  readonly onResize?: (fromBytes: Length, toBytes: Length) => void;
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
  /** Has the next start check the pool in full, so that it does not run into the same fault again. */
  suspect(): void;
  /** Lets go of every file, as the end of the process would. */
  release(): void;
}

export async function startStore(request: StartRequest): Promise<StartedStore> {
  const start = new Start(request);
  try {
    const header = start.step(() => start.open());
    const indexKind = await loadIndex(header.indexName);
    await start.rebuild();
    await start.reshape(header);
    return start.step(() => start.recover(header, indexKind));
  } catch (error) {
    start.release();
    throw error instanceof DamagedPoolError ? refusalOf(start.path, error) : error;
  }
}

/** One start, and the files that it holds so far. */
class Start {
  readonly path: string;
  private file: PoolFile | undefined;
  private companions: Companions | undefined;
  /** Of a pool that `reshape` replaced. */
  private replaced: { condition: Condition; downtimeSeconds: Seconds | undefined } | undefined;
  private wasRebuilt: boolean = false;
  private log: SharedLog | undefined;
  private stepBegan: number = 0;
  private earlierStepsMs: number = 0;

  constructor(private readonly request: StartRequest) {
    this.path = explainingFailure(request.path, () => realPoolPath(request.path));
  }

  /** The steps are what counts as recovery; loading code between them does not. */
  step<Result>(work: () => Result): Result {
    this.stepBegan = performance.now();
    const result = explainingFailure(this.path, work);
    this.earlierStepsMs = this.elapsedMs;
    return result;
  }

  /** Returns the header that a new pool would have. Its index is that of any pool that is there. */
  open(): Header {
    this.file = PoolFile.open(this.path);
    const found = this.file?.header;
    const poolBytes = this.request.poolBytes ?? found?.poolBytes ?? DEFAULT_POOL_BYTES;
    const indexName = this.request.indexName ?? found?.indexName ?? DEFAULT_INDEX;
    if (found && indexName !== found.indexName) {
      throw new OperatorError(
        `the pool ${quote(this.path)} has the index ${quote(found.indexName)}, but --index asks for ${indexName}`,
        `leave out --index, or change it with stillcached convert --index ${indexName}`,
      );
    }
    const { itemMaxBytes } = new Geometry(poolBytes);
    if (this.request.itemMaxBytes > itemMaxBytes) {
      throw new OperatorError(
        `-I is too large for a pool of ${poolBytes / MIB} MiB`,
        `give at most ${Math.floor(itemMaxBytes / MIB)}m, or use a larger pool`,
      );
    }
    return { poolBytes, indexName, hashSeed: randomBytes(HASH_SEED_BYTES) };
  }

  async rebuild(): Promise<void> {
    const { file, path } = this;
    if (file?.condition(this.request.bootId) !== "rebooted") return;
    const began = performance.now();
    const { rebuildPool } = await import("./offline/rebuild.js");
    this.wasRebuilt = await rebuildPool(file).catch((error: unknown) =>
      explainingFailure(path, () => {
        throw error;
      }),
    );
    this.earlierStepsMs += performance.now() - began;
    if (!this.wasRebuilt) return;
    this.release();
    this.file = this.step(() => PoolFile.open(path));
  }

  async reshape(header: Header): Promise<void> {
    const { file, request, path } = this;
    const condition = file?.condition(request.bootId);
    if (file === undefined || condition === undefined || condition === "rebooted") return;
    // What a resize, a convert or a rebuild left when it was killed.
    for (const suffix of ["", ".access", ".versions"]) removeIfAllowed(temporaryPath(path) + suffix);
    for (const suffix of ["", ".access"]) removeIfAllowed(roomyPathOf(path) + suffix);
    const now = Math.floor(Date.now() / 1000);
    const downtime = now - (file.medium.loadFixed(Root.lastAlive) >>> 0);
    const isTooOld = downtime > (request.downtimeMaxSeconds ?? Number.POSITIVE_INFINITY);
    const { boxDimensions } = request;
    const isResized = header.poolBytes !== file.header.poolBytes;
    const planted = plantedDimensions(file.medium);
    if (!isTooOld && !isResized && (planted === undefined || planted === (boxDimensions ?? planted))) return;

    const began = performance.now();
    if (!isTooOld && isResized) request.onResize?.(file.header.poolBytes, header.poolBytes);
    this.release();
    await (await import("./offline/reshape.js")).reshapePool(
      path,
      request.bootId,
      { ...header, now, evicts: false, boxDimensions },
      isTooOld,
    );
    this.replaced = { condition, downtimeSeconds: isTooOld ? downtime : undefined };
    this.earlierStepsMs += performance.now() - began;
    this.file = this.step(() => PoolFile.open(path));
  }

  recover(header: Header, indexKind: IndexKind): StartedStore {
    const geometry = new Geometry(header.poolBytes);
    const condition = this.file?.condition(this.request.bootId);
    const wasChecked = this.file !== undefined && condition !== "rebooted" && rehearse(this.file, condition, indexKind);
    this.file ??= PoolFile.create(this.path, header, Heap.format);
    this.companions = mapCompanions(this.path, geometry);
    if (condition === "rebooted") {
      const untrusted = this.file;
      this.file = replaceUntrusted(untrusted, header);
      untrusted.release();
    }

    const { file, companions } = this;
    const versions = new Versions(viewOf(companions.versions));
    new Beacon(viewOf(companions.versions)).putOut();
    const heap = heapOver(file.medium, geometry, indexKind, versions);
    // The log must be right, or gone, before the disk hears that the pool is open. A crashed pool is open already.
    const isOpen = condition === "crashed" || condition === "copied";
    if (!isOpen) this.arrangeLog(file, heap, indexKind, "clean");
    file.markOpen(this.request.bootId);
    recoverStore(heap, indexKind);
    if (isOpen) this.arrangeLog(file, heap, indexKind, wasChecked ? "unknown" : "killed");
    versions.reset(lastSequence(file.medium), this.log && durableEndOf(this.log));

    const found = this.replaced?.condition ?? condition;
    const downtimeSeconds = this.replaced?.downtimeSeconds;
    const recoveries =
      (file.medium.loadFixed(Root.recoveries) >>> 0) + (found === "crashed" || this.wasRebuilt ? 1 : 0);
    file.medium.storeFixed(Root.recoveries, recoveries);
    if (!this.request.isForTool || found === undefined) file.medium.storeFixed(Root.lastAlive, Date.now() / 1000);

    const serials = Serials.share(file.medium);
    const shared = {
      ...companions,
      indexName: header.indexName,
      pool: file.mapping,
      isDax: file.dax === "yes",
      lock: TreeLock.share(),
      serials,
      log: this.log,
      boxDimensions: this.request.boxDimensions ?? plantedDimensions(file.medium) ?? DEFAULT_DIMENSIONS,
    };
    const report: StartReport = {
      lastStart:
        downtimeSeconds !== undefined
          ? "discarded"
          : this.wasRebuilt
            ? "rebuilt"
            : found
              ? LAST_STARTS[found]
              : "created",
      downtimeSeconds,
      items: usageOf(heap.ledger).leaves,
      recoveryMicroseconds: Math.round(this.elapsedMs * 1000),
      recoveries,
      wasChecked,
      setAsideAs: condition === "rebooted" ? setAsidePath(this.path) : undefined,
    };
    return {
      file,
      shared,
      report,
      gauges: new Gauges(heap.ledger),
      suspect: (): void => versions.suspect(),
      release: (): void => this.release(),
    };
  }

  release(): void {
    if (this.companions) releaseCompanions(this.companions);
    this.file?.release();
    if (this.log) closeLog(this.log);
    this.log = undefined;
    this.companions = undefined;
    this.file = undefined;
  }

  private arrangeLog(file: PoolFile, heap: Heap, indexKind: IndexKind, continuity: Continuity): void {
    if (!this.request.keepsLog) {
      heap.medium.storeFixed(Root.logId, 0);
      dropLog(this.path);
      return;
    }
    this.log = resumeLog(this.path, heap, indexKind, continuity);
    if (this.log !== undefined) return;
    if (continuity !== "clean") file.markClean();
    this.log = startLog(this.path, heap);
    if (continuity !== "clean") file.markOpen(this.request.bootId);
  }

  private get elapsedMs(): number {
    return this.earlierStepsMs + performance.now() - this.stepBegan;
  }
}

/** Recovers a private copy, so that a damaged pool is refused before its first write. Returns whether it checked all. */
function rehearse(file: PoolFile, condition: Condition | undefined, indexKind: IndexKind): boolean {
  const checksAll = condition === "copied" || (condition === "crashed" && isOverwritten(file));
  file.onPrivateCopy((medium) => {
    const heap = privateHeap(medium, new Geometry(file.header.poolBytes), indexKind);
    recoverStore(heap, indexKind);
    if (checksAll) checkStore(heap, indexKind);
    else checkRoot(heap);
  });
  return checksAll;
}

/**
 * A copy that was written over the pool has the pool's identity, but not the sequence number that the dead server
 * last published: that is the pool's, or one behind if the server died within an operation.
 */
function isOverwritten(file: PoolFile): boolean {
  const published = publishedSequence(file.path);
  return published === undefined || (lastSequence(file.medium) - published) >>> 0 > 1;
}

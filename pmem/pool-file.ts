/** Creates, opens, locks and maps the file of a pool, and syncs it at a clean stop. */
import fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { DISK_REMEDY, errorCode, OperatorError, quote } from "../base/errors.js";
import {
  canShareBlocks,
  dropFromCache,
  inheritAccess,
  isNamed,
  type LockKind,
  openOwnFile,
  preallocate,
  punchHole,
  syncFolder,
  systemReason,
  tryLock,
} from "../base/files.js";
import type { Length, Offset } from "../base/units.js";
import { type Header, HeaderField, parseHeader, writeHeader } from "./header.js";
import { Geometry, Region } from "./layout.js";
import { Advice, advise, type Mapping, mapShared, mapSynchronous, preferHugePages, sync, unmap } from "./mapping.js";
import { mediumOver } from "./media/choose.js";
import { loadLibpmem } from "./media/dax.js";
import type { Medium } from "./medium.js";
import { adviseByFileSystem, checkWriteBack, dirtyWrittenPages, prefetchSteps } from "./page-cache.js";
import {
  type Condition,
  conditionOf,
  hasFailedSync,
  markClean,
  markOpen,
  noteFailedSync,
  type Opener,
  wasOpenedWithoutWitness,
} from "./pool-state.js";
import { PrivateCopy } from "./private-copy.js";
import { type Witness, witnessOf } from "./witness.js";

/** Writes the structures of an empty pool into zeroed memory, and flushes them. */
export type Formatter = (medium: Medium, geometry: Geometry) => void;

/** The header is written last, so that a pool with a header is always complete. */
export function formatPool(medium: Medium, header: Header, format: Formatter): void {
  format(medium, new Geometry(header.poolBytes));
  markClean(medium);
  writeHeader(medium, header);
}

/** Follows links, even to a pool that does not exist yet, so that a rename replaces the file and not the link. */
export function realPoolPath(path: string): string {
  if (fs.statSync(path, { throwIfNoEntry: false })) return fs.realpathSync(path);
  const folder = fs.realpathSync(dirname(path));
  const isLink = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? realPoolPath(resolve(folder, fs.readlinkSync(path))) : join(folder, basename(path));
}

/** The name that a pool has while it is built. */
export function temporaryPath(path: string): string {
  return `${path}.creating`;
}

/** The name of the larger, temporary pool that a rebuild may need. */
export function roomyPathOf(path: string): string {
  return `${path}.roomy`;
}

export interface Publication {
  /** Whether to replace a pool that already has the name. If false, such a pool is an error. */
  readonly replaces: boolean;
  /** Runs just before the old pool is replaced. */
  readonly keepOld?: () => void;
}

/** A pool's file, locked and mapped. Before `markOpen`, only the flag for a failed sync can change in it. */
export class PoolFile {
  readonly mapping: Mapping;
  readonly medium: Medium;
  /** Whether the file system is DAX, and then whether libpmem is there to flush with. */
  readonly dax: "no" | "without libpmem" | "yes";
  readonly canShareBlocks: boolean;
  private readonly witness: Witness;

  private constructor(
    readonly path: string,
    readonly fd: number,
    readonly header: Header,
  ) {
    this.canShareBlocks = canShareBlocks(dirname(path));
    this.witness = witnessOf(fd, dirname(path));
    const synchronous = mapSynchronous(fd, header.poolBytes);
    this.dax = synchronous === undefined ? "no" : loadLibpmem() ? "yes" : "without libpmem";
    this.mapping = synchronous ?? mapShared(fd, header.poolBytes);
    if (synchronous) preferHugePages(this.mapping);
    else adviseByFileSystem(this.mapping, dirname(path));
    this.medium = mediumOver(this.mapping, this.dax === "yes");
  }

  /** Opens the pool at `path`. Returns undefined if the file is missing or empty. */
  static open(path: string): PoolFile | undefined {
    if (!holdsData(path)) return undefined;
    const fd = fs.openSync(path, "r+");
    try {
      lock(fd, path, path);
      const pool = new PoolFile(path, fd, readHeader(fd, path));
      pool.noteEarlierFailure();
      return pool;
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
  }

  /**
   * Builds a pool under a temporary name and renames it, so that a crash leaves a complete pool or none. An existing
   * pool is replaced only if `keepOld` is given, which runs just before the rename.
   */
  static create(path: string, header: Header, format: Formatter, keepOld?: () => void): PoolFile {
    const pool = PoolFile.draft(path, header, format);
    try {
      pool.publish({ replaces: keepOld !== undefined, keepOld });
      return pool;
    } catch (error) {
      pool.discardIfUnpublished();
      pool.release();
      throw error;
    }
  }

  /** An empty pool under the temporary name, which the caller may fill before it publishes it. */
  static draft(path: string, header: Header, format: Formatter): PoolFile {
    const temporary = temporaryPath(path);
    const fd = openOwnFile(temporary);
    let locked = false;
    let pool: PoolFile | undefined;
    try {
      lock(fd, temporary, path);
      locked = true;
      fs.ftruncateSync(fd, 0);
      preallocate(fd, temporary, header.poolBytes);
      pool = new PoolFile(path, fd, header);
      formatPool(pool.medium, header, format);
      return pool;
    } catch (error) {
      if (locked) fs.unlinkSync(temporary);
      if (pool) pool.release();
      else fs.closeSync(fd);
      throw error;
    }
  }

  publish({ replaces, keepOld }: Publication): void {
    sync(this.mapping);
    fs.fsyncSync(this.fd);
    // Another server may have created the pool after this one found it missing, and before this one took the lock.
    if (!replaces && holdsData(this.path)) throw new PoolInUseError(this.path);
    if (replaces) inheritAccess(this.fd, this.path);
    keepOld?.();
    fs.renameSync(temporaryPath(this.path), this.path);
    syncFolder(dirname(this.path));
  }

  discardIfUnpublished(): void {
    if (isNamed(this.fd, temporaryPath(this.path))) fs.unlinkSync(temporaryPath(this.path));
  }

  condition(bootId: string): Condition {
    return conditionOf(this.medium, this.opener(bootId));
  }

  /** Runs `work` on a private copy, in which it may recover and check without changing the file. */
  onPrivateCopy<Result>(readsAll: boolean, work: (medium: Medium) => Result): Result {
    const copy = new PrivateCopy(this.fd, new Geometry(this.header.poolBytes));
    try {
      if (readsAll) copy.prefetch();
      return work(copy.medium);
    } finally {
      copy.release();
    }
  }

  prefetchSteps(): Generator<void> {
    return prefetchSteps(this.mapping, this.fd);
  }

  markOpen(bootId: string): void {
    // A copied pool may be a sparse file.
    preallocate(this.fd, this.path, this.header.poolBytes);
    if (this.hasFailedSync) this.writeAllAgain();
    // The last process may have had no libpmem, and left stores in the processor's cache.
    if (this.dax === "yes") this.sync();
    markOpen(this.medium, this.opener(bootId), () => this.sync(Region.indexRoot));
  }

  /** Every writer must have stopped. */
  markClean(): void {
    if (this.hasFailedSync) this.writeAllAgain();
    this.sync();
    markClean(this.medium);
    this.sync(Region.indexRoot);
  }

  /** Whether the disk may lack pages that the kernel has marked as written. */
  get hasFailedSync(): boolean {
    return hasFailedSync(this.medium);
  }

  /** Throws if the kernel has failed to write a page in the background. It costs one system call. */
  checkWriteBack(): void {
    this.rememberingFailure(() => checkWriteBack(this.fd, this.header.poolBytes));
  }

  /** Drops the huge pages that release 0.1.0 left in the cache for a clean pool. Returns whether there may have been any. */
  dropOldHugePages(bootId: string): boolean {
    if (!wasOpenedWithoutWitness(this.medium, this.opener(bootId))) return false;
    advise(this.mapping, Advice.dontNeed);
    dropFromCache(this.fd);
    return true;
  }

  /**
   * Frees the disk blocks from `offset` to the end, if the file system can. Only for a pool that will not be served.
   */
  freeBlocksAfter(offset: Offset): void {
    punchHole(this.fd, offset, this.header.poolBytes - offset);
  }

  /** Releases the mapping and the lock, as the end of the process would. It does not mark the pool clean. */
  release(): void {
    unmap(this.mapping);
    fs.closeSync(this.fd);
  }

  private sync(length?: Length): void {
    this.rememberingFailure(() => sync(this.mapping, length));
  }

  private writeAllAgain(): void {
    dirtyWrittenPages(this.mapping, this.fd);
    this.sync();
    noteFailedSync(this.medium, false);
  }

  /**
   * Records a failure in the pool, because Linux reports it only once. A later sync succeeds without writing the page.
   */
  private rememberingFailure(write: () => void): void {
    try {
      write();
    } catch (error) {
      const reason = systemReason(error);
      noteFailedSync(this.medium, true);
      throw new OperatorError(`disk fault: the pool ${quote(this.path)} could not be written: ${reason}`, DISK_REMEDY);
    }
  }

  /** A write-back can fail after the last process has died. The kernel reports that to the next process that checks. */
  private noteEarlierFailure(): void {
    try {
      checkWriteBack(this.fd, this.header.poolBytes);
    } catch {
      noteFailedSync(this.medium, true);
    }
  }

  private opener(bootId: string): Opener {
    const { dev, ino } = fs.fstatSync(this.fd, { bigint: true });
    return { bootId, fileIdentity: `${dev} ${ino} ${this.path}`, witness: this.witness, isDax: this.dax === "yes" };
  }
}

/**
 * Opens and locks a pool's file, which may be read-only. A caller that will replace the pool needs the exclusive lock.
 */
export function openForReading(path: string, kind: LockKind = "shared"): number {
  if (!holdsData(path)) throw new OperatorError(`there is no pool at ${quote(path)}`, "check the path");
  const fd = kind === "shared" ? fs.openSync(path, "r") : openWritableIfAllowed(path);
  try {
    lock(fd, path, path, kind);
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

function openWritableIfAllowed(path: string): number {
  try {
    return fs.openSync(path, "r+");
  } catch (error) {
    if (errorCode(error) !== "EACCES") throw error;
    return fs.openSync(path, "r");
  }
}

export function readHeader(fd: number, path: string): Header {
  const start = Buffer.alloc(HeaderField.end);
  const length = fs.readSync(fd, start, 0, start.length, Region.header);
  return parseHeader(start.subarray(0, length), fs.fstatSync(fd).size, path);
}

function holdsData(path: string): boolean {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile()) throw new OperatorError(`${quote(path)} is not a regular file`, "name a file with -e");
  return stats !== undefined && stats.size > 0;
}

function lock(fd: number, name: string, pool: string, kind?: LockKind): void {
  if (!tryLock(fd, kind) || !isNamed(fd, name)) throw new PoolInUseError(pool);
}

export class PoolInUseError extends OperatorError {
  constructor(path: string) {
    super(`the pool ${quote(path)} is in use by another process`, "stop that process, or name another pool with -e");
  }
}

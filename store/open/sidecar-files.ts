/**
 * The two files of volatile state beside a pool: `.versions` (see sync/shared-words.ts) and `.access` (see
 * item/usage-marks.ts). They keep their inodes and never shrink, since other processes may have them mapped.
 */
import fs from "node:fs";
import { dropFromCache, explainingFailure, openOwnFile, preallocate, tryLock } from "../../base/files.js";
import type { Length } from "../../base/units.js";
import type { Geometry } from "../../pmem/layout.js";
import { type Mapping, mapShared, unmap } from "../../pmem/mapping.js";
import { adviseByFileSystem, prefetchSteps } from "../../pmem/page-cache.js";
import { PoolInUseError } from "../../pmem/pool-file.js";
import { usageMarksBytes } from "../item/usage-marks.js";
import { SHARED_WORDS_BYTES } from "../sync/shared-words.js";
import { isSuspect } from "../sync/suspect-flag.js";
import { Versions } from "../sync/versions.js";

export interface SidecarFiles {
  readonly versions: Mapping;
  readonly marks: Mapping;
}

export function mapSidecars(poolPath: string, geometry: Geometry): SidecarFiles {
  const versions = mapSidecar(poolPath, "versions", SHARED_WORDS_BYTES);
  try {
    return { versions, marks: mapSidecar(poolPath, "access", usageMarksBytes(geometry)) };
  } catch (error) {
    unmap(versions);
    throw error;
  }
}

export function releaseSidecars({ versions, marks }: SidecarFiles): void {
  unmap(versions);
  unmap(marks);
}

/** Call it before the file is mapped. It syncs first, because the kernel does not drop dirty pages. */
export function dropMarksFromCache(poolPath: string): void {
  const fd = openOwnFile(`${poolPath}.access`);
  try {
    fs.fdatasyncSync(fd);
    dropFromCache(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** If the file cannot be opened again, its pages are read as they are needed. */
export function* marksPrefetchSteps(poolPath: string, marks: Mapping): Generator<void> {
  let fd: number;
  try {
    fd = fs.openSync(`${poolPath}.access`, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  } catch {
    return;
  }
  try {
    yield* prefetchSteps(marks, fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** The last sequence number that a server published for this pool. Undefined if none did, or it stopped on a fault. */
export function publishedSequence(poolPath: string): number | undefined {
  const path = `${poolPath}.versions`;
  if (fs.statSync(path, { throwIfNoEntry: false })?.size !== SHARED_WORDS_BYTES) return undefined;
  const words = Uint8Array.from(fs.readFileSync(path)).buffer;
  return isSuspect(words) ? undefined : new Versions(words).sequence();
}

/**
 * Also locks the file. The pool's lock is not enough: a server whose pool was deleted or renamed still uses its sidecar
 * files.
 */
function mapSidecar(poolPath: string, suffix: string, length: Length): Mapping {
  const path = `${poolPath}.${suffix}`;
  return explainingFailure(path, () => {
    const fd = openOwnFile(path);
    try {
      if (!tryLock(fd)) throw new PoolInUseError(poolPath);
      preallocate(fd, path, length);
      const mapping = mapShared(fd, length);
      adviseByFileSystem(mapping, path);
      return mapping;
    } finally {
      // The mapping keeps the lock.
      fs.closeSync(fd);
    }
  });
}

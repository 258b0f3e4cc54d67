/** Maps a running server's pool and its sidecar files into the client, without taking any file lock. */
import fs from "node:fs";
import { quote } from "../../base/errors.js";
import { systemReason } from "../../base/files.js";
import type { Length } from "../../base/units.js";
import type { Header } from "../../pmem/header.js";
import { Geometry } from "../../pmem/layout.js";
import { type Mapping, mapReadOnly, mapShared, unmap, viewOf } from "../../pmem/mapping.js";
import { adviseByFileSystem } from "../../pmem/page-cache.js";
import { readHeader } from "../../pmem/pool-file.js";
import { usageMarksBytes } from "../../store/item/usage-marks.js";
import { DIRECT_VERSION, ServerLiveness } from "../../store/sync/server-liveness.js";
import { SHARED_WORDS_BYTES } from "../../store/sync/shared-words.js";
import { CacheError } from "../errors.js";

export interface PoolFiles {
  /** With symbolic links resolved, as the server resolves them. */
  readonly path: string;
  readonly header: Header;
  readonly generation: number;
  readonly versions: Mapping;
  readonly pool: Mapping;
  readonly access: Mapping;
}

export function unavailableError(path: string, reason: string, cause?: unknown): CacheError {
  return new CacheError("POOL_UNAVAILABLE", `the pool ${quote(path)} cannot be read: ${reason}`, { cause });
}

export function wrongPoolError(path: string, reason: string): CacheError {
  return new CacheError("WRONG_POOL", `the pool ${quote(path)} is not this server's: ${reason}`);
}

/** The files are valid for as long as the server of their `generation` is alive. */
export function mapPoolFiles(givenPath: string): PoolFiles {
  const mappings: Mapping[] = [];
  try {
    return mapEach(fs.realpathSync(givenPath), mappings);
  } catch (error) {
    for (const mapping of mappings) unmap(mapping);
    if (error instanceof CacheError || !(error instanceof Error)) throw error;
    const isSystemError = "errno" in error && "path" in error;
    throw unavailableError(
      givenPath,
      isSystemError ? `${quote(String(error.path))}: ${systemReason(error)}` : error.message,
      error,
    );
  }
}

export function unmapPoolFiles({ versions, pool, access }: PoolFiles): void {
  for (const mapping of [versions, pool, access]) unmap(mapping);
}

function mapEach(path: string, mappings: Mapping[]): PoolFiles {
  function map(file: string, flags: "r" | "r+", lengthOf: (fd: number) => Length): [Mapping, inode: bigint] {
    // Without O_NONBLOCK, opening a named pipe would block.
    const fd = fs.openSync(
      file,
      (flags === "r" ? fs.constants.O_RDONLY : fs.constants.O_RDWR) | fs.constants.O_NONBLOCK,
    );
    try {
      const { size, ino } = fs.fstatSync(fd, { bigint: true });
      const length = lengthOf(fd);
      // Reading a mapped page beyond the end of the file would kill the application with SIGBUS.
      if (size < length) throw unavailableError(path, `${quote(file)} is too short`);
      mappings.push(flags === "r" ? mapReadOnly(fd, length) : mapShared(fd, length));
      return [mappings[mappings.length - 1], ino];
    } finally {
      fs.closeSync(fd);
    }
  }

  const [versions, versionsInode] = map(`${path}.versions`, "r", () => SHARED_WORDS_BYTES);
  const liveness = new ServerLiveness(viewOf(versions));
  const { generation } = liveness;
  if (!liveness.isAlive) throw unavailableError(path, "no server is running on it");
  if (liveness.version !== DIRECT_VERSION) {
    throw unavailableError(
      path,
      `its server has version ${liveness.version} of direct access, and this client has ${DIRECT_VERSION}; use one release for both`,
    );
  }
  let header: Header | undefined;
  const [pool, poolInode] = map(path, "r", (fd) => {
    header = readHeader(fd, path);
    return header.poolBytes;
  });
  const [access] = map(`${path}.access`, "r+", () => usageMarksBytes(new Geometry(pool.length)));
  const isServed = liveness.isOf({ pool: poolInode, versions: versionsInode });
  if (!liveness.isAliveIn(generation)) throw unavailableError(path, "its server is restarting");
  if (!isServed) throw wrongPoolError(path, "it is a copy, or was replaced while its server ran");
  for (const mapping of [pool, access]) adviseByFileSystem(mapping, path);
  return { path, header: header as Header, generation, versions, pool, access };
}

/** Maps a served pool and its companions, as a process that holds none of their locks. */
import fs from "node:fs";
import { quote } from "../../pmem/errors.js";
import { systemReason } from "../../pmem/files.js";
import type { Header } from "../../pmem/header.js";
import { Geometry } from "../../pmem/layout.js";
import { type Mapping, mapReadOnly, mapShared, unmap, viewOf } from "../../pmem/mapping.js";
import { adviseByFileSystem } from "../../pmem/page-cache.js";
import { readHeader } from "../../pmem/pool-file.js";
import type { Length } from "../../pmem/units.js";
import { accessBytes } from "../../store/access.js";
import { Beacon, DIRECT_VERSION } from "../../store/beacon.js";
import { VERSIONS_BYTES } from "../../store/versions.js";
import { CacheError } from "../errors.js";

export interface PoolFiles {
  /** With its links followed, as the server does. */
  readonly path: string;
  readonly header: Header;
  readonly generation: number;
  readonly versions: Mapping;
  readonly pool: Mapping;
  readonly access: Mapping;
}

export function unavailable(path: string, reason: string, cause?: unknown): CacheError {
  return new CacheError("POOL_UNAVAILABLE", `the pool ${quote(path)} cannot be read: ${reason}`, { cause });
}

export function foreign(path: string, reason: string): CacheError {
  return new CacheError("WRONG_POOL", `the pool ${quote(path)} is not this server's: ${reason}`);
}

/** Whatever it returns belongs to one run of one server, for as long as the beacon is lit with that generation. */
export function mapPoolFiles(givenPath: string): PoolFiles {
  const mappings: Mapping[] = [];
  try {
    return mapEach(fs.realpathSync(givenPath), mappings);
  } catch (error) {
    for (const mapping of mappings) unmap(mapping);
    if (error instanceof CacheError || !(error instanceof Error)) throw error;
    const isSystems = "errno" in error && "path" in error;
    throw unavailable(
      givenPath,
      isSystems ? `${quote(String(error.path))}: ${systemReason(error)}` : error.message,
      error,
    );
  }
}

export function unmapPoolFiles({ versions, pool, access }: PoolFiles): void {
  for (const mapping of [versions, pool, access]) unmap(mapping);
}

function mapEach(path: string, mappings: Mapping[]): PoolFiles {
  function map(file: string, flags: "r" | "r+", lengthOf: (fd: number) => Length): [Mapping, inode: bigint] {
    // A named pipe would otherwise block.
    const fd = fs.openSync(
      file,
      (flags === "r" ? fs.constants.O_RDONLY : fs.constants.O_RDWR) | fs.constants.O_NONBLOCK,
    );
    try {
      const { size, ino } = fs.fstatSync(fd, { bigint: true });
      const length = lengthOf(fd);
      // To touch a page beyond the end of a file would end the application.
      if (size < length) throw unavailable(path, `${quote(file)} is too short`);
      mappings.push(flags === "r" ? mapReadOnly(fd, length) : mapShared(fd, length));
      return [mappings[mappings.length - 1], ino];
    } finally {
      fs.closeSync(fd);
    }
  }

  const [versions, versionsInode] = map(`${path}.versions`, "r", () => VERSIONS_BYTES);
  const beacon = new Beacon(viewOf(versions));
  const { generation } = beacon;
  if (!beacon.isLit) throw unavailable(path, "no server is running on it");
  if (beacon.version !== DIRECT_VERSION) {
    throw unavailable(
      path,
      `its server has version ${beacon.version} of direct access, and this client has ${DIRECT_VERSION}; use one release for both`,
    );
  }
  let header: Header | undefined;
  const [pool, poolInode] = map(path, "r", (fd) => {
    header = readHeader(fd, path);
    return header.poolBytes;
  });
  const [access] = map(`${path}.access`, "r+", () => accessBytes(new Geometry(pool.length)));
  const isServed = beacon.isOf({ pool: poolInode, versions: versionsInode });
  if (!beacon.isLitIn(generation)) throw unavailable(path, "its server is restarting");
  if (!isServed) throw foreign(path, "it is a copy, or was replaced while its server ran");
  for (const mapping of [pool, access]) adviseByFileSystem(mapping, path);
  return { path, header: header as Header, generation, versions, pool, access };
}

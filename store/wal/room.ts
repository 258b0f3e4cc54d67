/**
 * Reserves disk space for the log in advance, so that another program cannot take the space that the log will grow
 * into.
 */
import fs from "node:fs";
import { dirname } from "node:path";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { allocatedBytes, freeBytes, isInMemory, reserveBeyondEnd } from "../../base/files.js";
import { type Length, MIB } from "../../base/units.js";
import { logPaths } from "./segments.js";

/** The next segment begins when the current one is this many times the pool's size. */
export const SEGMENT_MAX_POOLS = 2;
/** Room for the one write that makes a segment longer than that. */
const OVERSHOOT_BYTES: Length = 2 * MIB;

function fileBytesFor(poolBytes: Length): Length {
  return SEGMENT_MAX_POOLS * poolBytes + OVERSHOOT_BYTES;
}

function lackingBytes(poolPath: string, poolBytes: Length): Length {
  const missing = logPaths(poolPath).map((path) => Math.max(0, fileBytesFor(poolBytes) - allocatedBytes(path)));
  return Math.max(0, missing[0] + missing[1] - freeBytes(dirname(poolPath)));
}

export function refuseSmallDisk(poolPath: string, poolBytes: Length): void {
  const lacking = lackingBytes(poolPath, poolBytes);
  if (lacking === 0) return;
  throw new OperatorError(
    `the log of ${quote(poolPath)} needs ${(2 * fileBytesFor(poolBytes)) / MIB} MiB, ` +
      `which is ${Math.ceil(lacking / MIB)} MiB more than its disk has free`,
    "free some space, lower -m, or put the pool elsewhere with -e",
  );
}

/** False if the disk has too little room. Truncating a file frees its reserved space, so call this again afterwards. */
export function reserveRoom(poolPath: string, fds: readonly number[], poolBytes: Length): boolean {
  try {
    // A reservation that fails keeps the space that it has taken, and so leaves the disk full.
    if (lackingBytes(poolPath, poolBytes) > 0) return false;
    if (!isInMemory(dirname(poolPath))) for (const fd of fds) reserveBeyondEnd(fd, fileBytesFor(poolBytes));
    return true;
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return false;
  }
}

/** Gives back the room that the log does not use. */
export function releaseRoom(poolPath: string): void {
  for (const path of logPaths(poolPath)) fs.truncateSync(path, fs.statSync(path).size);
}

/** Truncates only if the size differs, because truncating frees the file's reserved space. */
export function cutTo(fd: number, size: Length): void {
  if (fs.fstatSync(fd).size !== size) fs.ftruncateSync(fd, size);
}

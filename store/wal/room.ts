/** The log's room on its disk. It is reserved ahead, so that neither the log's growth nor another program can take it. */
import fs from "node:fs";
import { dirname } from "node:path";
import { errorCode, OperatorError, quote } from "../../base/errors.js";
import { allocatedBytes, freeBytes, isInMemory, reserveBeyondEnd } from "../../base/files.js";
import { type Length, MIB } from "../../base/units.js";
import { logPaths } from "./segments.js";

/** A segment that is longer than this many pools is followed by the next. */
export const SEGMENT_MAX_POOLS = 2;
/** For the write that takes a segment past that length. */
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

/** False if the disk has too little room. Cutting a file frees what was reserved for it, so this must follow. */
export function reserveRoom(poolPath: string, fds: readonly number[], poolBytes: Length): boolean {
  try {
    // A reservation that fails keeps what it got, and leaves the disk full.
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

/** Leaves a file of the right size alone, which keeps its reserved room. */
export function cutTo(fd: number, size: Length): void {
  if (fs.fstatSync(fd).size !== size) fs.ftruncateSync(fd, size);
}

/**
 * The layout of a request ring: a file that one client and the server both map. Users know it as a "mailbox".
 *
 *   │ posted │ client sleeps │ … │ answered │ server sleeps │ intact │ … │ cell × 16 │
 *   cell:  │ length │ lock │ token │ status │ one classic text request, and later its reply │
 *
 * Each side polls the other's count for a short while, and then sets its "sleeps" flag. The other side clears
 * that flag and sends a wake-up byte on their socket. When the socket closes, each knows that the other is gone.
 */
import fs from "node:fs";
import { basename, dirname } from "node:path";
import type { Length, Offset } from "../base/units.js";

/** Positions of 32-bit words. The client and the server write different cache lines. */
export const enum RingWord {
  posted = 0,
  clientSleeps = posted + 1,
  answered = 32,
  serverSleeps = answered + 1,
  /** The server sets it to 1. If it reads 0, the file was truncated. */
  intact = serverSleeps + 1,
  end = 64,
}

export const enum Cell {
  length = 0,
  lock = length + 4,
  token = lock + 4,
  status = token + 4,
  content = status + 4,
  contentMax = 16 * 1024 + 512,
  bytes = content + contentMax,
  count = 16,
}

export const enum CellStatus {
  answered,
  /** The lease of the client's lock ended before the request ran, and nothing was done. */
  late,
  /** The value that was asked for does not fit the cell. */
  tooLarge,
}

export const REQUEST_RING_BYTES: Length = 4 * RingWord.end + Cell.count * Cell.bytes;
export const RINGS_MAX = 256;
/**
 * How long each side polls before it sleeps: several times what an answer takes, and about the cost of a sleep and a
 * wake-up.
 */
export const POLL_MS = 0.05;
export const WAKEUP_BYTE: Buffer = Buffer.from("!");
const SOCKET_PATH_MAX_BYTES: Length = 107;

/** The one line of JSON that the server sends to a new client. Released clients read these field names. */
export interface RingOffer {
  /**
   * The doorbell's id. The client compares it with the one in `ServerLiveness`, to check that this is the pool's
   * server.
   */
  readonly watchword: string;
  /** The ring's number, which the client puts in its lock tokens. */
  readonly holder: number;
  /** Names the ring's file. The server deletes the file at the client's first wake-up byte. */
  readonly id: string;
}

export function cellAt(count: number): Offset {
  return 4 * RingWord.end + (count & (Cell.count - 1)) * Cell.bytes;
}

export function ringPath(poolPath: string, id: string): string {
  return `${poolPath}.mailbox-${id}`;
}

export function doorbellPath(poolPath: string): string {
  return `${poolPath}.doorbell`;
}

/** A socket's path has a length limit, so a long one is reached through a descriptor of its folder. */
export async function atDoorbell<Result>(poolPath: string, use: (address: string) => Promise<Result>): Promise<Result> {
  const path = doorbellPath(poolPath);
  if (Buffer.byteLength(path) <= SOCKET_PATH_MAX_BYTES) return use(path);
  const folder = fs.openSync(dirname(path), "r");
  try {
    return await use(`/proc/self/fd/${folder}/${basename(path)}`);
  } finally {
    fs.closeSync(folder);
  }
}

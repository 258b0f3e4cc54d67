/**
 * A mailbox is a ring of requests in a file that one client and the server both map.
 *
 *   │ posted │ client sleeps │ … │ answered │ server sleeps │ intact │ … │ cell × 16 │
 *   cell:  │ length │ lock │ token │ verdict │ one classic text request, and later its reply │
 *
 * Each side polls the other's count for a short while, and then says that it sleeps. Whoever finds that flag clears it and
 * sends one byte on the socket between them, whose end also tells each that the other is gone.
 */
import fs from "node:fs";
import { basename, dirname } from "node:path";
import type { Length, Offset } from "../base/units.js";

/** These count 32-bit words. Each side writes a line of its own. */
export const enum RingWord {
  posted = 0,
  clientSleeps = posted + 1,
  answered = 32,
  serverSleeps = answered + 1,
  /** Set by the server, for itself. A file that was truncated has lost it. */
  intact = serverSleeps + 1,
  end = 64,
}

export const enum Cell {
  length = 0,
  lock = length + 4,
  token = lock + 4,
  verdict = token + 4,
  content = verdict + 4,
  contentMax = 16 * 1024 + 512,
  bytes = content + contentMax,
  count = 16,
}

export const enum Verdict {
  answered,
  /** The lease ran out first, and nothing was done. */
  late,
  /** The value that was asked for does not fit the cell. */
  tooLarge,
}

export const REQUEST_RING_BYTES: Length = 4 * RingWord.end + Cell.count * Cell.bytes;
export const RINGS_MAX = 256;
/** Several times what an answer takes, and about what it costs to sleep and be woken. */
export const POLL_MS = 0.05;
export const BELL: Buffer = Buffer.from("!");
const SOCKET_PATH_MAX_BYTES: Length = 107;

/** The server's first and only line to a new client. */
export interface Greeting {
  /** The liveness's. */
  readonly watchword: string;
  /** For its tokens. */
  readonly holder: number;
  /** Of the mailbox's file, which goes at the client's first bell. */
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

/** A socket's address is short, so a deep folder is reached through a descriptor. */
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

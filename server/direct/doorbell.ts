/** The doorbell: a Unix socket beside the pool. A direct client connects to it to ask for a request ring. */
import fs from "node:fs";
import { removeIfAllowed } from "../../base/files.js";
import { atDoorbell, doorbellPath, RINGS_MAX } from "../../protocol/ring-layout.js";
import type { ServerLiveness } from "../../store/sync/server-liveness.js";
import { listenOnPath } from "../net/unix-socket.js";
import { close } from "../process/descriptors.js";
import { RingSlots, type SharedRingSlots } from "./slots.js";

const { S_IRGRP, S_IROTH, S_IRWXG, S_IRWXO, S_IRWXU } = fs.constants;

/** Tells `chown` to leave the owner as it is. */
export const UNCHANGED = -1;

export interface Doorbell {
  readonly fd: number;
  readonly doorbellId: string;
  readonly ringsMax: number;
  readonly slots: SharedRingSlots;
  /** Of the socket. Each ring's file gets the same mode and group, so whoever can connect can open a ring. */
  readonly mode: number;
  /** The pool's group. Undefined if the mode gives the group no permission. */
  readonly groupId: number | undefined;
}

export async function openDoorbell(
  poolPath: string,
  socketMode: number,
  ringsMax: number,
  liveness: ServerLiveness,
): Promise<Doorbell> {
  const pool = fs.statSync(poolPath);
  // A ring needs no login, so only those who can read the pool get one. `-a` alone could be too wide: it may be meant
  // for a socket that needs a login, or that is in a private folder.
  const readers = S_IRWXU | (pool.mode & S_IRGRP ? S_IRWXG : 0) | (pool.mode & S_IROTH ? S_IRWXO : 0);
  const mode = socketMode & readers;
  const groupId = (mode & S_IRWXG) === 0 ? undefined : pool.gid;
  const slots = RingSlots.share(ringsMax);
  const { fd } = await atDoorbell(poolPath, (address) => listenOnPath(address, mode, RINGS_MAX));
  try {
    if (groupId !== undefined) fs.lchownSync(doorbellPath(poolPath), UNCHANGED, groupId);
  } catch (error) {
    closeDoorbell(poolPath, fd);
    throw error;
  }
  return { fd, mode, groupId, ringsMax, slots, doorbellId: liveness.createDoorbellId() };
}

/** Clients that have connected and are not yet accepted are refused. */
export function closeDoorbell(poolPath: string, fd: number): void {
  removeIfAllowed(doorbellPath(poolPath));
  close(fd);
}

export function withoutRings(reason: string): string {
  return `offering no mailboxes, so direct clients write over their connections: ${reason}`;
}

/** The socket beside the pool at which a client asks for a mailbox. */
import fs from "node:fs";
import { removeIfAllowed } from "../../pmem/files.js";
import { atDoorbell, doorbellPath, MAILBOXES_MAX } from "../../protocol/mailbox.js";
import type { Beacon } from "../../store/beacon.js";
import { close } from "../descriptors.js";
import { listenOnPath } from "../unix-socket.js";
import { type SharedSlots, Slots } from "./slots.js";

const { S_IRGRP, S_IROTH, S_IRWXG, S_IRWXO, S_IRWXU } = fs.constants;

/** An owner, to `chown`. */
export const UNCHANGED = -1;

export interface Doorbell {
  readonly fd: number;
  readonly watchword: string;
  readonly mailboxesMax: number;
  readonly slots: SharedSlots;
  /** Who may ring it may have a mailbox: that gets the same mode and group. */
  readonly mode: number;
  /** The pool's. Undefined if the mode gives a group nothing. */
  readonly groupId: number | undefined;
}

export async function openDoorbell(
  poolPath: string,
  socketMode: number,
  mailboxesMax: number,
  beacon: Beacon,
): Promise<Doorbell> {
  const pool = fs.statSync(poolPath);
  // A mailbox asks for no login, and `-a` may be meant for a socket that does, or that lies in a closed folder.
  const readers = S_IRWXU | (pool.mode & S_IRGRP ? S_IRWXG : 0) | (pool.mode & S_IROTH ? S_IRWXO : 0);
  const mode = socketMode & readers;
  const groupId = (mode & S_IRWXG) === 0 ? undefined : pool.gid;
  const slots = Slots.share(mailboxesMax);
  const { fd } = await atDoorbell(poolPath, (address) => listenOnPath(address, mode, MAILBOXES_MAX));
  try {
    if (groupId !== undefined) fs.lchownSync(doorbellPath(poolPath), UNCHANGED, groupId);
  } catch (error) {
    closeDoorbell(poolPath, fd);
    throw error;
  }
  return { fd, mode, groupId, mailboxesMax, slots, watchword: beacon.announceDoorbell() };
}

/** Whoever has rung and is still waiting is turned away. */
export function closeDoorbell(poolPath: string, fd: number): void {
  removeIfAllowed(doorbellPath(poolPath));
  close(fd);
}

export function withoutMailboxes(reason: string): string {
  return `offering no mailboxes, so direct clients write over their connections: ${reason}`;
}

/** The socket beside the pool at which a client asks for a mailbox. */
import fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { removeIfAllowed } from "../../pmem/files.js";
import { atDoorbell, doorbellPath, MAILBOXES_MAX, mailboxPath } from "../../protocol/mailbox.js";
import type { Beacon } from "../../store/beacon.js";
import { listenOnPath } from "../unix-socket.js";

/** An owner or a group, to `chown`. */
export const UNCHANGED = -1;

export interface Doorbell {
  readonly fd: number;
  readonly watchword: string;
  /** Who may ring it may have a mailbox: that gets the same mode and group. */
  readonly mode: number;
  readonly groupId: number;
}

export async function openDoorbell(poolPath: string, mode: number, beacon: Beacon): Promise<Doorbell> {
  // What a killed server had made for a client that was still to open it.
  const [folder, leftover] = [dirname(poolPath), basename(mailboxPath(poolPath, ""))];
  for (const name of fs.readdirSync(folder)) {
    if (name.startsWith(leftover) && /^[0-9a-f]{16}$/.test(name.slice(leftover.length)))
      removeIfAllowed(join(folder, name));
  }
  const groupId = (mode & fs.constants.S_IRWXG) === 0 ? UNCHANGED : fs.statSync(poolPath).gid;
  const { fd } = await atDoorbell(poolPath, (address) => listenOnPath(address, mode, MAILBOXES_MAX));
  try {
    fs.lchownSync(doorbellPath(poolPath), UNCHANGED, groupId);
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
  return { fd, mode, groupId, watchword: beacon.announceDoorbell() };
}

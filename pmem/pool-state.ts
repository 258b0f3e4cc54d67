/**
 * Whether a pool was stopped cleanly and, if not, who had it open.
 *
 *   0      4        8         24              40
 *   │ mark │ unused │ boot id │ file identity │
 *
 * The mark commits each change. The other two fields count only while it is not `clean`.
 */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { Bytes, Slice } from "./bytes.js";
import { DamagedPoolError } from "./errors.js";
import { Region } from "./layout.js";
import { IS_LINUX } from "./libc.js";
import { type Medium, persist32 } from "./medium.js";
import { BASE, type Offset } from "./units.js";

const DIGEST_BYTES = 16;

export const enum StateField {
  mark = Region.state,
  bootId = mark + 8,
  fileIdentity = bootId + DIGEST_BYTES,
  end = fileIdentity + DIGEST_BYTES,
}

/** Many bits apart, so that damage does not turn one into another. */
const enum Mark {
  clean = 0x4e454c43,
  /** Open, but the disk may still say `clean`. */
  opening = 0x2b2b2b2b,
  open = 0x7e5a5e71,
  /** Open with real flushes, so that it is consistent at every moment. */
  openOnDax = 0x15c3a0d9,
}

/** Who opens a pool: in which boot of which host, and through which file. */
export interface Opener {
  readonly bootId: string;
  readonly fileIdentity: string;
  readonly isDax: boolean;
}

/**
 * - `clean`: synced and closed.
 * - `crashed`: left open in this boot, so the page cache has every store; or on DAX, in any boot.
 * - `copied`: the same, but as another file. A copy of a changing pool may mix old and new pages.
 * - `rebooted`: left open in another boot, so the disk has any mix of old and new pages.
 */
export type Condition = "clean" | "crashed" | "copied" | "rebooted";

export function currentBootId(): string {
  if (IS_LINUX) return fs.readFileSync("/proc/sys/kernel/random/boot_id", "latin1");
  // The time of the boot moves when the clock is set, which makes a crash look like a reboot. Only macOS has better.
  const name = process.platform === "darwin" ? "kern.bootsessionuuid" : "kern.boottime";
  return execFileSync("sysctl", ["-n", name], { encoding: "latin1" });
}

export function conditionOf(medium: Medium, opener: Opener): Condition {
  const mark = medium.loadFixed(StateField.mark);
  if (mark === Mark.clean) return "clean";
  if (mark === Mark.openOnDax)
    return records(medium, StateField.fileIdentity, opener.fileIdentity) ? "crashed" : "copied";
  if (mark !== Mark.opening && mark !== Mark.open) throw new DamagedPoolError("it is marked neither clean nor open");
  if (!records(medium, StateField.bootId, opener.bootId)) return "rebooted";
  return records(medium, StateField.fileIdentity, opener.fileIdentity) ? "crashed" : "copied";
}

/** Must return before the first write. After a crash the disk already has the mark, and a restart waits for nothing. */
export function markOpen(medium: Medium, opener: Opener, syncState: () => void): void {
  const open = opener.isDax ? Mark.openOnDax : Mark.open;
  if (medium.loadFixed(StateField.mark) === open && conditionOf(medium, opener) === "crashed") return;
  medium.storeBytes(BASE, StateField.bootId, Bytes.over(digest(opener.bootId)), 0, DIGEST_BYTES);
  medium.storeBytes(BASE, StateField.fileIdentity, Bytes.over(digest(opener.fileIdentity)), 0, DIGEST_BYTES);
  // The fields share a line with the mark, and stores to one line become durable in order.
  persist32(medium, BASE, StateField.mark, opener.isDax ? open : Mark.opening);
  syncState();
  medium.commit32(BASE, StateField.mark, open);
}

/** Everything else must be durable first. */
export function markClean(medium: Medium): void {
  persist32(medium, BASE, StateField.mark, Mark.clean);
}

function records(medium: Medium, field: Offset, text: string): boolean {
  return medium.borrow(BASE, field, DIGEST_BYTES, new Slice()).toBuffer().equals(digest(text));
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest().subarray(0, DIGEST_BYTES);
}

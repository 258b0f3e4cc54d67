/**
 * Whether a pool was stopped cleanly and, if not, who had it open.
 *
 *   0      4             8         24              40               48           56      64
 *   │ mark │ failed sync │ boot id │ file identity │ witnessed file │ superblock │ mount │
 *
 * The mark commits each change. The fields from the boot id on are valid only while the mark is not `clean`. The last
 * three are the witness (witness.ts), with zeros for what is unknown. Release 0.1.0 does not update the witness, so a
 * witness is valid only for the file and the boot that it names.
 */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { Bytes, Slice } from "../base/bytes.js";
import { DamagedPoolError } from "../base/errors.js";
import { IS_LINUX } from "../base/libc.js";
import { BASE, type Length, type Offset } from "../base/units.js";
import { Region } from "./layout.js";
import { type Medium, persist32 } from "./medium.js";
import type { Witness } from "./witness.js";

const DIGEST_BYTES = 16;
const WITNESS_BYTES = 8;

export const enum StateField {
  mark = Region.state,
  /** Not 0 from a failed write-back until every page has been written again. */
  failedSync = mark + 4,
  bootId = failedSync + 4,
  fileIdentity = bootId + DIGEST_BYTES,
  witnessedFile = fileIdentity + DIGEST_BYTES,
  superblock = witnessedFile + WITNESS_BYTES,
  mount = superblock + WITNESS_BYTES,
  end = mount + WITNESS_BYTES,
}

/** The values differ in many bits, so that damage does not turn one into another. */
const enum Mark {
  clean = 0x4e454c43,
  /** Open, but the disk may still say `clean`. */
  opening = 0x2b2b2b2b,
  open = 0x7e5a5e71,
  /** Open on persistent memory with real flushes, so the pool is consistent at every moment. */
  openOnDax = 0x15c3a0d9,
}

/** Who opens a pool: in which boot of which host, and through which file. */
export interface Opener {
  readonly bootId: string;
  readonly fileIdentity: string;
  readonly witness?: Witness;
  readonly isDax: boolean;
}

/**
 * - `clean`: synced and closed.
 * - `crashed`: left open in this boot, so the page cache has every store; or on DAX, in any boot.
 * - `copied`: like `crashed`, but this is another file. A copy of a changing pool may mix old and new pages.
 * - `doubtful`: left open in this boot, but nothing shows that the page cache is the same, or a write-back has failed.
 * - `rebooted`: left open in another boot or under another superblock, so the disk has any mix of old and new pages.
 */
export type Condition = "clean" | "crashed" | "copied" | "doubtful" | "rebooted";

export function currentBootId(): string {
  if (IS_LINUX) return fs.readFileSync("/proc/sys/kernel/random/boot_id", "latin1");
  // The boot time changes when the clock is set, which makes a crash look like a reboot. Only macOS has an id for the
  // boot.
  const name = process.platform === "darwin" ? "kern.bootsessionuuid" : "kern.boottime";
  return execFileSync("sysctl", ["-n", name], { encoding: "latin1" });
}

export function conditionOf(medium: Medium, opener: Opener): Condition {
  const mark = medium.loadFixed(StateField.mark);
  if (mark === Mark.clean) return "clean";
  if (mark === Mark.openOnDax)
    return hasDigest(medium, StateField.fileIdentity, opener.fileIdentity) ? "crashed" : "copied";
  if (mark !== Mark.opening && mark !== Mark.open) throw new DamagedPoolError("it is marked neither clean nor open");
  if (!hasDigest(medium, StateField.bootId, opener.bootId)) return "rebooted";
  const cache = pageCacheOf(medium, opener);
  if (cache === "another") return "rebooted";
  if (hasFailedSync(medium)) return "doubtful";
  const isSameFile = hasDigest(medium, StateField.fileIdentity, opener.fileIdentity);
  if (cache === "the same") return isSameFile ? "crashed" : "copied";
  return isSameFile || isWitnessed(medium, opener) ? "doubtful" : "copied";
}

function pageCacheOf(medium: Medium, opener: Opener): "the same" | "another" | "unknown" {
  if (opener.witness === undefined || !isWitnessed(medium, opener)) return "unknown";
  const { superblock, mount } = opener.witness;
  if (superblock !== undefined && !hasDigest(medium, StateField.superblock, undefined, WITNESS_BYTES))
    return hasDigest(medium, StateField.superblock, superblock, WITNESS_BYTES) ? "the same" : "another";
  return mount !== undefined && hasDigest(medium, StateField.mount, mount, WITNESS_BYTES) ? "the same" : "unknown";
}

function isWitnessed(medium: Medium, opener: Opener): boolean {
  return (
    opener.witness !== undefined && hasDigest(medium, StateField.witnessedFile, witnessedFile(opener), WITNESS_BYTES)
  );
}

function witnessedFile({ bootId, witness }: Opener): string | undefined {
  return witness && `${bootId} ${witness.file}`;
}

/** Whether release 0.1.0 had this same file open in this boot, and so may have left huge pages in the cache. */
export function wasOpenedWithoutWitness(medium: Medium, opener: Opener): boolean {
  return (
    hasDigest(medium, StateField.bootId, opener.bootId) &&
    hasDigest(medium, StateField.fileIdentity, opener.fileIdentity) &&
    !isWitnessed(medium, opener)
  );
}

export function hasFailedSync(medium: Medium): boolean {
  return medium.loadFixed(StateField.failedSync) !== 0;
}

/**
 * The page cache keeps this flag for the next process. It need not reach the disk, where the pool is still marked open.
 */
export function noteFailedSync(medium: Medium, hasFailed: boolean): void {
  medium.commit32(BASE, StateField.failedSync, hasFailed ? 1 : 0);
}

/**
 * Must return before the first write to the pool. After a crash the disk already has the mark, so a restart needs no
 * sync.
 */
export function markOpen(medium: Medium, opener: Opener, syncState: () => void): void {
  const open = opener.isDax ? Mark.openOnDax : Mark.open;
  if (medium.loadFixed(StateField.mark) === open && conditionOf(medium, opener) === "crashed") return;
  storeDigest(medium, StateField.bootId, opener.bootId);
  storeDigest(medium, StateField.fileIdentity, opener.fileIdentity);
  storeDigest(medium, StateField.superblock, opener.witness?.superblock, WITNESS_BYTES);
  storeDigest(medium, StateField.mount, opener.witness?.mount, WITNESS_BYTES);
  storeDigest(medium, StateField.witnessedFile, witnessedFile(opener), WITNESS_BYTES);
  // The fields share a line with the mark, and stores to one line become durable in order.
  persist32(medium, BASE, StateField.mark, opener.isDax ? open : Mark.opening);
  syncState();
  medium.commit32(BASE, StateField.mark, open);
}

/** Everything else must be durable first. */
export function markClean(medium: Medium): void {
  persist32(medium, BASE, StateField.mark, Mark.clean);
  // The witness is cleared, because release 0.1.0 may open the pool next, under another superblock, and would not
  // update it.
  for (const field of [StateField.superblock, StateField.mount]) storeDigest(medium, field, undefined, WITNESS_BYTES);
}

function storeDigest(medium: Medium, field: Offset, text: string | undefined, length: Length = DIGEST_BYTES): void {
  medium.storeBytes(BASE, field, Bytes.over(digest(text, length)), 0, length);
}

function hasDigest(medium: Medium, field: Offset, text: string | undefined, length: Length = DIGEST_BYTES): boolean {
  return medium.borrow(BASE, field, length, new Slice()).toBuffer().equals(digest(text, length));
}

function digest(text: string | undefined, length: Length): Buffer {
  return text === undefined ? Buffer.alloc(length) : createHash("sha256").update(text).digest().subarray(0, length);
}

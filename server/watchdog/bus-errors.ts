/**
 * Handles SIGBUS, caused by a mapped page that its file cannot supply. The signal's handler returns, so the thread tries the
 * same access again and again, and goes on as soon as the page is there. Nothing says which page it is.
 *
 *   1. A file that direct clients may write is too short   → repair it
 *   2. The faults go on                                    → put private memory in the place of all such files
 *   3. They still go on                                    → name the likely cause, and end the process
 */
import fs from "node:fs";
import { DISK_REMEDY, quote } from "../../base/errors.js";
import { preallocate } from "../../base/files.js";
import { libc } from "../../base/libc.js";
import { type Length, MIB } from "../../base/units.js";
import { type Mapping, replaceWithZeros } from "../../pmem/mapping.js";
import { RingSlots, type SharedRingSlots } from "../direct/slots.js";

const pageBytes: () => Length = libc.func("int getpagesize()");

/** Time for a thread to leave its signal handler after a repair. */
const CHECK_INTERVAL_MS = 20;
const CHECKS_PER_STEP = 5;
/** A read from a failing disk can take half a minute. */
const FORGET_AFTER_MS = 120_000;
/** File systems refuse writes before their last blocks are gone. */
const FULL_BELOW_BYTES: Length = 4 * MIB;
/** A readable line of /proc/self/maps. */
const MAPPED_FILE = /^(\w+)-(\w+) r(\S+) (\w+) \S+ \d+ +(\/.*)$/gm;

/** What the server maps, and a direct client can truncate. */
export interface ClientMemory {
  readonly accessPath: string;
  readonly access: Mapping;
  readonly slots: SharedRingSlots | undefined;
}

export class BusErrors {
  /** Undefined once it is private. */
  private access: Pick<ClientMemory, "accessPath" | "access"> | undefined;
  private slots: RingSlots | undefined;
  private failedChecks: number = 0;
  private checkedAtMs: number = Number.NEGATIVE_INFINITY;

  constructor(private readonly end: (cause: string) => void) {}

  guard(memory: ClientMemory): void {
    this.access = memory;
    this.slots = memory.slots && new RingSlots(memory.slots);
  }

  /** Ignores a signal that comes too soon after the last. A fault that lasts sends another. */
  handle(): void {
    const sinceMs = performance.now() - this.checkedAtMs;
    if (sinceMs < CHECK_INTERVAL_MS) return;
    if (sinceMs > FORGET_AFTER_MS) this.failedChecks = 0;
    const isRepaired = this.repair() || (this.failedChecks >= CHECKS_PER_STEP && this.makePrivate());
    this.failedChecks = isRepaired ? 0 : this.failedChecks + 1;
    if (this.failedChecks > 2 * CHECKS_PER_STEP) this.end(`ending on SIGBUS: ${likelyCause()}`);
    this.checkedAtMs = performance.now();
  }

  private repair(): boolean {
    const hadRing = this.slots?.detachTruncated() === true;
    return (this.access !== undefined && regrow(this.access.accessPath, this.access.access.length)) || hadRing;
  }

  private makePrivate(): boolean {
    const hadRing = this.slots?.detachAll() === true;
    if (this.access === undefined) return hadRing;
    replaceWithZeros(this.access.access);
    this.access = undefined;
    return true;
  }
}

function regrow(path: string, length: Length): boolean {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_NOFOLLOW);
    if (fs.fstatSync(fd).size >= length) return false;
    preallocate(fd, path, length);
    return true;
  } catch {
    return false;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function likelyCause(): string {
  const files = mappedFiles();
  const cut = files.find(({ path, endBytes }) => isTrue(() => fs.statSync(path).size + pageBytes() <= endBytes));
  if (cut !== undefined) return `${quote(cut.path)} was truncated while in use; leave a pool's files alone`;
  const written = files.filter(({ isWritten }) => isWritten).sort((a, b) => b.endBytes - a.endBytes);
  const full = written.find(({ path }) => isTrue(() => isFull(path)));
  if (full !== undefined)
    return `the disk of ${quote(full.path)} is full, and a write needed a new block; free some space`;
  return `disk fault: a page of the pool or of a file beside it could not be read or written; ${DISK_REMEDY}`;
}

/**
 * It uses the blocks that are free for ordinary users, because on btrfs those for root include some that no file can
 * use.
 */
function isFull(path: string): boolean {
  const { blocks, bavail, bsize } = fs.statfsSync(path);
  return blocks > 0 && bavail * bsize < FULL_BELOW_BYTES;
}

interface MappedFile {
  readonly path: string;
  readonly endBytes: Length;
  readonly isWritten: boolean;
}

function mappedFiles(): MappedFile[] {
  let maps = "";
  try {
    maps = fs.readFileSync("/proc/self/maps", "utf8");
  } catch {}
  return Array.from(maps.matchAll(MAPPED_FILE), ([, start, end, mode, offset, path]) => ({
    path,
    endBytes: Number.parseInt(offset, 16) + Number.parseInt(end, 16) - Number.parseInt(start, 16),
    isWritten: mode === "w-s",
  }));
}

/** False if the check throws, as it does for a deleted file or a failed disk. */
function isTrue(question: () => boolean): boolean {
  try {
    return question();
  } catch {
    return false;
  }
}

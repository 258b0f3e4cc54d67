/** File system operations for the pool and its sidecar files, and the messages for the operator when one fails. */
import fs from "node:fs";
import os from "node:os";
import { DISK_REMEDY, errorCode, OperatorError, quote } from "./errors.js";
import { sharedRanges } from "./extents.js";
import { checkSyscall, describeErrno, IS_LINUX, libc, SystemError } from "./libc.js";
import { type Length, MIB, type Offset } from "./units.js";

const flock: (fd: number, operation: number) => number = libc.func("int flock(int, int)");
const posixFallocate: ((fd: number, offset: number, length: number) => number) | undefined = IS_LINUX
  ? libc.func("int posix_fallocate(int, int64_t, int64_t)")
  : undefined;
const fallocate: ((fd: number, mode: number, offset: number, length: number) => number) | undefined = IS_LINUX
  ? libc.func("int fallocate(int, int, int64_t, int64_t)")
  : undefined;
const fadvise: ((fd: number, offset: number, length: number, advice: number) => number) | undefined = IS_LINUX
  ? libc.func("int posix_fadvise(int, int64_t, int64_t, int)")
  : undefined;

const { EINTR, EINVAL, EOPNOTSUPP } = os.constants.errno;
const FALLOC_FL_KEEP_SIZE = 0x01;
const FALLOC_FL_PUNCH_HOLE = 0x02;
const FALLOC_FL_UNSHARE_RANGE = 0x40;
const POSIX_FADV_DONTNEED = 4;
/** Shared blocks are copied in pieces of this size, because writes to the file wait during each copy. */
const UNSHARE_BYTES: Length = MIB;
const LOCK_SH = 1;
const LOCK_EX = 2;
const LOCK_NB = 4;
const OWNER_ONLY = 0o600;
const STAT_BLOCK_BYTES: Length = 512;
const MAKE_SPACE = "free some space, lower -m, or put the pool elsewhere with -e";

/** The types of file system, as Linux's `statfs` reports them. */
export const enum FileSystem {
  btrfs = 0x9123683e,
  ext4 = 0xef53,
  f2fs = 0xf2f52010,
  ramfs = 0x858458f6,
  sysfs = 0x62656572,
  tmpfs = 0x01021994,
  xfs = 0x58465342,
}

export function fileSystemOf(path: string): number | undefined {
  return IS_LINUX ? fs.statfsSync(path).type >>> 0 : undefined;
}

/**
 * Opens or creates a file whose name the server chose. It refuses a symbolic link, because in a shared folder such as
 * /dev/shm another user could have made it.
 */
export function openOwnFile(path: string): number {
  return fs.openSync(path, fs.constants.O_RDWR | fs.constants.O_CREAT | fs.constants.O_NOFOLLOW, OWNER_ONLY);
}

/** Like `openOwnFile`, but fails if the name exists. */
export function createOwnFile(path: string): number {
  return fs.openSync(path, "wx+", OWNER_ONLY);
}

/** Gives a file the owner, group and mode of the one that it is to replace, so that the same users can open it. */
export function inheritAccess(fd: number, old: string): void {
  const stats = fs.statSync(old, { throwIfNoEntry: false });
  if (stats === undefined) return;
  try {
    fs.fchownSync(fd, process.geteuid?.() === 0 ? stats.uid : -1, stats.gid);
  } catch (error) {
    // In a user namespace, an id that is not mapped gives EINVAL.
    if (errorCode(error) !== "EPERM" && errorCode(error) !== "EINVAL") throw error;
  }
  // If the group could not be kept, the new group gets no permissions.
  fs.fchmodSync(fd, fs.fstatSync(fd).gid === stats.gid ? stats.mode : stats.mode & ~fs.constants.S_IRWXG);
}

/** NFS gives an exclusive lock only to a descriptor that is open for writing. */
export type LockKind = "shared" | "exclusive";

/** Takes the file's lock, which lasts until the file is closed and unmapped. False if someone else holds it. */
export function tryLock(fd: number, kind: LockKind = "exclusive"): boolean {
  try {
    checkSyscall("flock", flock(fd, (kind === "shared" ? LOCK_SH : LOCK_EX) | LOCK_NB));
    return true;
  } catch (error) {
    if (errorCode(error) === "EAGAIN") return false;
    throw error;
  }
}

/** Whether `path` still names the open file: another process may have renamed it since it was opened. */
export function isNamed(fd: number, path: string): boolean {
  const open = fs.fstatSync(fd, { bigint: true });
  const named = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
  return open.dev === named?.dev && open.ino === named.ino;
}

/**
 * Like `isNamed`, for a running server. After `-u`, the user may not be allowed into the folder. Then this detects a
 * deletion, but not a rename.
 */
export function hasName(fd: number, path: string): boolean {
  try {
    return isNamed(fd, path);
  } catch (error) {
    return errorCode(error) === "EACCES" && fs.fstatSync(fd).nlink > 0;
  }
}

/** The free space that this user may use on the disk of `path`. A file system that reports no size has no limit. */
export function freeBytes(path: string): Length {
  const { blocks, bfree, bavail, bsize } = fs.statfsSync(path);
  return blocks === 0 ? Number.POSITIVE_INFINITY : (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
}

export function allocatedBytes(path: string): Length {
  return (fs.lstatSync(path, { throwIfNoEntry: false })?.blocks ?? 0) * STAT_BLOCK_BYTES;
}

/** Gives the file `length` bytes of blocks of its own, so that a full disk is an error now and never a SIGBUS later. */
export function preallocate(fd: number, path: string, length: Length): void {
  const { size, blocks } = fs.fstatSync(fd);
  const shared = canShareBlocks(path) ? [...sharedRanges(fd, length)].flat() : [];
  const missing =
    Math.max(0, length - blocks * STAT_BLOCK_BYTES) + shared.reduce((sum, range) => sum + range.length, 0);
  if (size >= length && missing <= 0) return;

  // A failed fallocate fills the disk before it gives up, which would hurt its other users.
  const free = freeBytes(path);
  if (missing > free) {
    throw new OperatorError(
      `no space for ${quote(path)}: it needs ${Math.ceil(missing / MIB)} MiB and the disk has ${Math.floor(free / MIB)} MiB free`,
      MAKE_SPACE,
    );
  }
  if (shared.length > 0) for (const _ of unshareSteps(fd, length));
  let errno: number;
  do errno = posixFallocate?.(fd, 0, length) ?? EOPNOTSUPP;
  while (errno === EINTR);
  // On a file system that lacks the call, glibc writes zeros itself and musl does not.
  if (errno === EOPNOTSUPP || errno === EINVAL) appendZeros(fd, size, length);
  else if (errno !== 0) throw new SystemError("fallocate", errno);
}

/** Whether `cp` can share a file's blocks here, and unsharing them works. On btrfs and ZFS unsharing does not work. */
export function canShareBlocks(path: string): boolean {
  return fileSystemOf(path) === FileSystem.xfs;
}

/** Gives the file its own copy of each block that it shares, a bounded amount in each step. */
export function* unshareSteps(fd: number, fileBytes: Length): Generator<void> {
  for (const ranges of sharedRanges(fd, fileBytes)) {
    for (const { start, length } of ranges) {
      for (let at = start; at < start + length; at += UNSHARE_BYTES) {
        const piece = Math.min(UNSHARE_BYTES, start + length - at);
        if (!allocate(fd, FALLOC_FL_UNSHARE_RANGE | FALLOC_FL_KEEP_SIZE, at, piece)) return;
        // The kernel's copy leaves large folios in the page cache, which are costly to write back (see page-cache.ts).
        dropFromCache(fd, at, piece);
        yield;
      }
    }
    yield;
  }
}

/** Drops the cached pages that are neither dirty nor mapped. A length of 0 means all. */
export function dropFromCache(fd: number, offset: Offset = 0, length: Length = 0): void {
  fadvise?.(fd, offset, length, POSIX_FADV_DONTNEED);
}

function appendZeros(fd: number, size: Length, length: Length): void {
  const zeros = Buffer.alloc(MIB);
  for (let at = size; at < length; ) at += fs.writeSync(fd, zeros, 0, Math.min(MIB, length - at), at);
}

/**
 * Gives the file blocks for its first `length` bytes, and leaves its size as it is. False where that is unsupported.
 */
export function reserveBeyondEnd(fd: number, length: Length): boolean {
  return allocate(fd, FALLOC_FL_KEEP_SIZE, 0, length);
}

/** Frees the blocks of a range, which then reads as zeros. False where that is unsupported. */
export function punchHole(fd: number, offset: Offset, length: Length): boolean {
  return allocate(fd, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE, offset, length);
}

function allocate(fd: number, mode: number, offset: Offset, length: Length): boolean {
  if (fallocate === undefined) return false;
  if (length <= 0) return true;
  while (fallocate(fd, mode, offset, length) < 0) {
    const error = new SystemError("fallocate");
    if (error.code === "ENOTSUP" || error.code === "ENOSYS") return false;
    if (error.code !== "EINTR") throw error;
  }
  return true;
}

/** Whether the file system that holds `path` has no disk behind it. */
export function isInMemory(path: string): boolean {
  const type = fileSystemOf(path);
  return type === FileSystem.tmpfs || type === FileSystem.ramfs;
}

/** Removes a file and ignores any failure. Use it only for a file that does no harm if it stays. */
export function removeIfAllowed(path: string | undefined): void {
  try {
    if (path !== undefined) fs.unlinkSync(path);
  } catch {}
}

/** Makes a rename within the folder durable. */
export function syncFolder(folder: string): void {
  const fd = fs.openSync(folder, "r");
  try {
    fs.fsyncSync(fd);
  } catch (error) {
    // Some file systems have no way to sync a folder.
    if (errorCode(error) !== "EINVAL") throw error;
  } finally {
    fs.closeSync(fd);
  }
}

const GRANT_ACCESS = "let this user write there, or put the pool elsewhere with -e";
const REMEDIES: Record<string, string> = {
  ENOSPC: MAKE_SPACE,
  EDQUOT: MAKE_SPACE,
  EFBIG: "raise the limit on file size, or lower -m",
  ENOMEM: "raise the limits on address space and data, or lower -m",
  EIO: DISK_REMEDY,
  EACCES: GRANT_ACCESS,
  EPERM: GRANT_ACCESS,
  EROFS: GRANT_ACCESS,
  ENOENT: "create its folder, or put the pool elsewhere with -e",
};

/** Runs `work`, and turns a failed system call into an `OperatorError`. */
export function explainingFailure<Result>(path: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    const [name, reason] = describeFailure(error);
    throw new OperatorError(`cannot use ${quote(path)}: ${reason}`, REMEDIES[name] ?? "name another file with -e");
  }
}

/** The system's message for a failed call. Any other kind of error is thrown again. */
export function systemReason(error: unknown): string {
  return describeFailure(error)[1];
}

function describeFailure(error: unknown): readonly [name: string, reason: string] {
  if (!(error instanceof Error && "errno" in error && typeof error.errno === "number")) throw error;
  return error.errno < 0 ? describeErrno(-error.errno) : ["", error.message];
}

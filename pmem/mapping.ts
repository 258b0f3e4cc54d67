/** Memory mappings: `mmap` and the related system calls, and views through which JavaScript can use mapped memory. */
import { constants } from "node:buffer";
import os from "node:os";
import koffi from "koffi";
import { Bytes, type Memory } from "../base/bytes.js";
import { checkSyscall, IS_LINUX, libc, SystemError } from "../base/libc.js";
import type { Length, Offset } from "../base/units.js";
import { roundUp } from "./layout.js";

const mmap: (hint: number, length: number, protection: number, flags: number, fd: number, offset: number) => number =
  libc.func("intptr_t mmap(uintptr_t, size_t, int, int, int, int64_t)");
const munmap: (address: number, length: number) => number = libc.func("int munmap(uintptr_t, size_t)");
const madvise: (address: number, length: number, advice: number) => number = libc.func(
  "int madvise(uintptr_t, size_t, int)",
);
const msync: (address: number, length: number, flags: number) => number = libc.func(
  "int msync(uintptr_t, size_t, int)",
);
const mprotect: (address: number, length: number, protection: number) => number = libc.func(
  "int mprotect(uintptr_t, size_t, int)",
);
const mlock: (address: number, length: number) => number = libc.func("int mlock(uintptr_t, size_t)");

const PROT_NONE = 0;
const PROT_READ = 1;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const MAP_PRIVATE = 2;
const MAP_SHARED_VALIDATE = 3;
const MAP_FIXED = 0x10;
const MAP_ANONYMOUS: number = IS_LINUX ? 0x20 : 0x1000;
const MAP_SYNC = 0x80000;
const MAP_NORESERVE: number = IS_LINUX ? 0x4000 : 0;
const MADV_HUGEPAGE = 14;
const MADV_POPULATE_READ = 22;
const MS_SYNC: number = ({ darwin: 0x10, freebsd: 0, openbsd: 2 } as Record<string, number>)[process.platform] ?? 4;

/** Values for `madvise`. They are the same on Linux, macOS and the BSDs. */
export const enum Advice {
  random = 1,
  willNeed = 3,
  dontNeed = 4,
}

/** The largest size of a memory page on any system. arm64 can have it. */
export const SYSTEM_PAGE_MAX_BYTES: Length = 64 * 1024;

/** A longer view aborts the process. From Node 22 on, no mapping is as long. */
const VIEW_MAX_BYTES: Length = constants.MAX_LENGTH;

/** A mapped file. It is plain data, so that the main thread can map once and tell the workers where. */
export interface Mapping {
  readonly address: number;
  readonly length: Length;
}

export function mapShared(fd: number, length: Length, offset: Offset = 0): Mapping {
  return map(fd, length, MAP_SHARED, offset);
}

/**
 * Zeroed memory that stays until the last thread has ended. It is a shared mapping, because the kernel may free the
 * private memory of a killed process sooner.
 */
export function mapSharedAnonymous(length: Length): Mapping {
  return map(-1, length, MAP_SHARED | MAP_ANONYMOUS, 0);
}

/** A store to this mapping ends the process. */
export function mapReadOnly(fd: number, length: Length): Mapping {
  return map(fd, length, MAP_SHARED, 0, PROT_READ);
}

/** A mapping straight onto persistent memory, or undefined if the file system is not DAX. */
export function mapSynchronous(fd: number, length: Length): Mapping | undefined {
  try {
    return IS_LINUX ? map(fd, length, MAP_SHARED_VALIDATE | MAP_SYNC, 0) : undefined;
  } catch (error) {
    // A kernel that is too old to know the flags returns EINVAL.
    if (error instanceof SystemError && (error.code === "ENOTSUP" || error.code === "EINVAL")) return undefined;
    throw error;
  }
}

/** A mapping whose changes never reach the file. */
export function mapPrivate(fd: number, length: Length): Mapping {
  return map(fd, length, MAP_PRIVATE | MAP_NORESERVE, 0);
}

/** Like `mapPrivate`, but each part is read-only until `allowWrites` is called for it. */
export function mapPrivateReadOnly(fd: number, length: Length): Mapping {
  return map(fd, length, MAP_PRIVATE | MAP_NORESERVE, 0, PROT_READ);
}

export function allowWrites(part: Mapping): void {
  checkSyscall("mprotect", mprotect(part.address, part.length, PROT_READ_WRITE));
}

/** Reserves a range of addresses, so that no other mapping gets them. It uses no memory. */
export function reserveAddresses(length: Length): Mapping {
  return map(-1, length, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, 0, PROT_NONE);
}

/** Maps the file in place of an existing mapping, in one atomic step. */
export function mapSharedOver({ address, length }: Mapping, fd: number): void {
  checkSyscall("mmap", Number(mmap(address, length, PROT_READ_WRITE, MAP_SHARED | MAP_FIXED, fd, 0)));
}

/** Maps zeroed memory in place of an existing mapping. Views of the mapping stay valid. */
export function replaceWithZeros({ address, length }: Mapping): void {
  const flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
  checkSyscall("mmap", Number(mmap(address, length, PROT_READ_WRITE, flags, -1, 0)));
}

/** False if reading some page of the mapping would raise SIGBUS. Before Linux 5.14 it cannot tell, and returns true. */
export function isBacked({ address, length }: Mapping): boolean {
  return madvise(address, length, MADV_POPULATE_READ) === 0 || koffi.errno() !== os.constants.errno.EFAULT;
}

function map(fd: number, length: Length, flags: number, offset: Offset, protection: number = PROT_READ_WRITE): Mapping {
  const address = Number(mmap(0, length, protection, flags, fd, offset));
  if (address === -1) throw new SystemError("mmap");
  return { address, length };
}

/** No view of the mapping may be used afterwards. */
export function unmap(mapping: Mapping): void {
  checkSyscall("munmap", munmap(mapping.address, mapping.length));
}

/** Huge pages avoid most TLB misses. This is only advice, so a refusal by the kernel is ignored. */
export function preferHugePages(mapping: Mapping): void {
  if (IS_LINUX) madvise(mapping.address, mapping.length, MADV_HUGEPAGE);
}

/** A refusal by the kernel is ignored. */
export function advise(mapping: Mapping, advice: Advice): void {
  madvise(mapping.address, mapping.length, advice);
}

export function lockInMemory(mapping: Mapping): void {
  checkSyscall("mlock", mlock(mapping.address, mapping.length));
}

/** Waits until the first `length` bytes are on the device. */
export function sync(mapping: Mapping, length: Length = mapping.length): void {
  checkSyscall("msync", msync(mapping.address, length, MS_SYNC));
}

export function viewOf(mapping: Mapping, start: Offset = 0, length: Length = mapping.length - start): ArrayBuffer {
  return koffi.view(BigInt(mapping.address + start), length);
}

/**
 * Views a mapping in windows, whose size must be a power of two.
 *
 * V8 counts a view as external memory, and runs a full garbage collection for each large one. So the windows share one
 * view. Node 20 allows a view only 4 GiB, so there the windows beyond the first view are made at their first use.
 */
export function windowsOf(mapping: Mapping, windowBytes: Length): Memory[] {
  const views: ArrayBuffer[] = [];
  function windowAt(start: Offset): Bytes {
    const nth = Math.floor(start / VIEW_MAX_BYTES);
    const viewStart = nth * VIEW_MAX_BYTES;
    views[nth] ??= viewOf(mapping, viewStart, Math.min(VIEW_MAX_BYTES, mapping.length - viewStart));
    return new Bytes(views[nth], start - viewStart, Math.min(windowBytes, mapping.length - start));
  }
  const starts = Array.from({ length: Math.ceil(mapping.length / windowBytes) }, (_, nth) => nth * windowBytes);
  return starts.map((start) => (start < VIEW_MAX_BYTES ? windowAt(start) : (): Bytes => windowAt(start)));
}

/** The address stays valid, because V8 never moves the contents of an ArrayBuffer. */
export function addressOf(bytes: Bytes): number {
  return Number(koffi.address(bytes.u8));
}

/** Gives the pages of a buffer that is no longer wanted back to the system, long before V8 would collect it. */
export function discard(bytes: Bytes): void {
  const start = roundUp(addressOf(bytes), SYSTEM_PAGE_MAX_BYTES);
  const pages = Math.floor((addressOf(bytes) + bytes.u8.length - start) / SYSTEM_PAGE_MAX_BYTES);
  if (pages > 0) madvise(start, pages * SYSTEM_PAGE_MAX_BYTES, Advice.dontNeed);
}

/**
 * How the kernel caches a mapped file, and writes it back.
 *
 * The kernel writes back a whole folio (a group of cached pages) for one changed byte. Both huge pages and read-ahead
 * make folios of up to 2 MiB. So both are turned off for a file on a disk, and it is prefetched by explicit requests,
 * which make single pages.
 */
import os from "node:os";
import koffi from "koffi";
import type { Range } from "../base/extents.js";
import { isInMemory } from "../base/files.js";
import { IS_LINUX, libc, SystemError } from "../base/libc.js";
import { type Length, MIB } from "../base/units.js";
import { Advice, advise, type Mapping, preferHugePages, SYSTEM_PAGE_MAX_BYTES, viewOf } from "./mapping.js";

const lseek: (fd: number, offset: number, whence: number) => number = libc.func("int64_t lseek(int, int64_t, int)");
const syncFileRange: ((fd: number, offset: number, length: number, flags: number) => number) | undefined = IS_LINUX
  ? libc.func("int sync_file_range(int, int64_t, int64_t, uint32_t)")
  : undefined;

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const SYNC_FILE_RANGE_WAIT_BEFORE = 1;
const WRITE_BACK_ERRORS: readonly string[] = ["EIO", "ENOSPC", "EDQUOT"];
const SYSTEM_PAGE_MIN_BYTES: Length = 4096;
/** The kernel shortens a request to the device's read-ahead size, which is usually at least this. */
const PREFETCH_BYTES: Length = 128 * 1024;

/**
 * Asks for huge pages if the file is in memory, where nothing is written back, and for single pages if it is on a disk.
 */
export function adviseByFileSystem(mapping: Mapping, path: string): void {
  if (isInMemory(path)) preferHugePages(mapping);
  else advise(mapping, Advice.random);
}

/** The parts of a file that were ever written. Where the system cannot tell, that is all of it. */
export function* writtenRanges(fd: number, fileBytes: Length): Generator<Range> {
  for (let at = 0; at < fileBytes; ) {
    const data = IS_LINUX ? Number(lseek(fd, at, SEEK_DATA)) : at;
    if (data < 0 && koffi.errno() === os.constants.errno.ENXIO) return;
    const hole = IS_LINUX && data >= 0 ? Number(lseek(fd, data, SEEK_HOLE)) : -1;
    const start = Math.max(at, data - (data % SYSTEM_PAGE_MAX_BYTES));
    const end = hole <= start ? fileBytes : Math.ceil(hole / SYSTEM_PAGE_MAX_BYTES) * SYSTEM_PAGE_MAX_BYTES;
    at = Math.min(end, fileBytes);
    if (at > start) yield { start, length: at - start };
  }
}

/** Each step asks the kernel to read one more piece of the mapped file. It stops before the free memory is used up. */
export function* prefetchSteps(mapping: Mapping, fd: number): Generator<void> {
  let roomBytes = Math.min(os.freemem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  for (const { start, length } of writtenRanges(fd, mapping.length)) {
    for (let done = 0; done < length; done += PREFETCH_BYTES) {
      const piece = Math.min(PREFETCH_BYTES, length - done);
      roomBytes -= piece;
      if (roomBytes < 0) return;
      advise({ address: mapping.address + start + done, length: piece }, Advice.willNeed);
      yield;
    }
  }
}

/** Call it before work that reads the whole file. */
export function prefetch(mapping: Mapping, fd: number): void {
  for (const _ of prefetchSteps(mapping, fd));
}

/**
 * Throws if the kernel has failed to write a page back since the last check on this descriptor. It starts no write and
 * waits for none.
 */
export function checkWriteBack(fd: number, fileBytes: Length): void {
  // An error is reported for the whole file. The range lies beyond its end, so that there is no page to wait for.
  if (syncFileRange === undefined || syncFileRange(fd, fileBytes, 1, SYNC_FILE_RANGE_WAIT_BEFORE) === 0) return;
  const error = new SystemError("sync_file_range");
  if (WRITE_BACK_ERRORS.includes(error.code)) throw error;
}

/**
 * Stores to every page that has data, so that the kernel writes it again. The kernel marks a page clean even when its
 * write has failed.
 */
export function dirtyWrittenPages(mapping: Mapping, fd: number): void {
  for (const { start, length } of writtenRanges(fd, mapping.length)) {
    for (let done = 0; done < length; done += MIB) {
      const bytes = new Uint8Array(viewOf(mapping, start + done, Math.min(MIB, length - done)));
      for (let at = 0; at < bytes.length; at += SYSTEM_PAGE_MIN_BYTES) Atomics.store(bytes, at, bytes[at]);
    }
  }
}

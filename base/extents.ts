/** Finds the blocks that a file shares with another, as after `cp` on XFS. */
import { ioctl } from "./libc.js";
import type { Length, Offset } from "./units.js";

const FS_IOC_FIEMAP = 0xc020660b;
const FIEMAP_EXTENT_SHARED = 0x2000;
const EXTENTS_PER_CALL = 256;

/** `struct fiemap`. */
const enum Query {
  start = 0,
  length = start + 8,
  found = length + 12,
  capacity = found + 4,
  extents = capacity + 8,
}

/** `struct fiemap_extent`. */
const enum Extent {
  start = 0,
  length = start + 16,
  flags = length + 24,
  bytes = flags + 16,
}

export interface Range {
  readonly start: Offset;
  readonly length: Length;
}

/** Each step reads a bounded number of extents, and yields those that are shared. */
export function* sharedRanges(fd: number, fileBytes: Length): Generator<Range[]> {
  const query = Buffer.alloc(Query.extents + EXTENTS_PER_CALL * Extent.bytes);
  for (let at = 0; at < fileBytes; ) {
    query.writeBigUInt64LE(BigInt(at), Query.start);
    query.writeBigUInt64LE(BigInt(fileBytes - at), Query.length);
    query.writeUInt32LE(EXTENTS_PER_CALL, Query.capacity);
    const found = ioctl(fd, FS_IOC_FIEMAP, query) < 0 ? 0 : query.readUInt32LE(Query.found);
    const shared: Range[] = [];
    for (let nth = 0; nth < found; nth++) {
      const extent = Query.extents + nth * Extent.bytes;
      const start = Number(query.readBigUInt64LE(extent + Extent.start));
      at = Math.min(fileBytes, start + Number(query.readBigUInt64LE(extent + Extent.length)));
      if (query.readUInt32LE(extent + Extent.flags) & FIEMAP_EXTENT_SHARED) shared.push({ start, length: at - start });
    }
    yield shared;
    if (found < EXTENTS_PER_CALL) return;
  }
}

/**
 * The first bytes of a pool, which give its format, size and index. They are written once, as the last step of
 * creation.
 *
 *   0       8         12      16          20           24           40          56         60
 *   │ magic │ version │ pages │ page size │ unit shift │ index name │ hash seed │ checksum │
 *
 * The magic and the version keep their places in every format, so that any release can recognise a newer pool.
 */
import { Bytes } from "../base/bytes.js";
import { checksum } from "../base/checksum.js";
import { DamagedPoolError, OperatorError, quote } from "../base/errors.js";
import { BASE, type Length } from "../base/units.js";
import { Geometry, Region, Size } from "./layout.js";
import type { Medium } from "./medium.js";

export const FORMAT_VERSION = 1;
export const HASH_SEED_BYTES: Length = 16;
const MAGIC = "STILLCHD";

export const enum HeaderField {
  magic = 0,
  version = magic + 8,
  pageCount = version + 4,
  pageBytes = pageCount + 4,
  unitShift = pageBytes + 4,
  indexName = unitShift + 4,
  hashSeed = indexName + 16,
  checksum = hashSeed + 16,
  end = checksum + 4,
}

export interface Header {
  readonly poolBytes: Length;
  readonly indexName: string;
  /** The secret key for an index that hashes, so that clients cannot choose keys that collide. */
  readonly hashSeed: Uint8Array;
}

export function writeHeader(medium: Medium, header: Header): void {
  const geometry = new Geometry(header.poolBytes);
  const bytes = Buffer.alloc(HeaderField.end);
  bytes.write(MAGIC, HeaderField.magic, "latin1");
  bytes.writeUInt32LE(FORMAT_VERSION, HeaderField.version);
  bytes.writeUInt32LE(geometry.pageCount, HeaderField.pageCount);
  bytes.writeUInt32LE(Size.page, HeaderField.pageBytes);
  bytes.writeUInt32LE(geometry.unitShift, HeaderField.unitShift);
  bytes.write(header.indexName, HeaderField.indexName, HeaderField.hashSeed - HeaderField.indexName, "latin1");
  bytes.set(header.hashSeed, HeaderField.hashSeed);
  bytes.writeInt32LE(checksumOf(bytes), HeaderField.checksum);
  medium.storeBytes(BASE, Region.header, Bytes.over(bytes), 0, bytes.length);
  medium.flush(BASE, Region.header, bytes.length);
  medium.fence();
}

/** Reads the header from the first bytes of the file at `path`, or says why that file cannot be served. */
export function parseHeader(bytes: Buffer, fileBytes: Length, path: string): Header {
  if (!hasMagic(bytes)) {
    throw new OperatorError(`${quote(path)} is not a stillcached pool`, "name another file with -e, or move it away");
  }
  if (bytes.length < HeaderField.end) throw new DamagedPoolError("it is truncated within its header");
  refuseNewer(bytes, path);
  if (bytes.readInt32LE(HeaderField.checksum) !== checksumOf(bytes)) {
    throw new DamagedPoolError("its header fails its checksum");
  }
  if (bytes.readUInt32LE(HeaderField.version) === 0) throw new DamagedPoolError("its header gives no format");
  const poolBytes = bytes.readUInt32LE(HeaderField.pageCount) * Size.page;
  const possible =
    Geometry.allows(poolBytes) &&
    bytes.readUInt32LE(HeaderField.pageBytes) === Size.page &&
    bytes.readUInt32LE(HeaderField.unitShift) === new Geometry(poolBytes).unitShift;
  if (!possible) throw new DamagedPoolError("its header gives an impossible geometry");
  if (fileBytes !== poolBytes) {
    const change = fileBytes < poolBytes ? "truncated" : "extended";
    throw new DamagedPoolError(`it was ${change} from ${poolBytes} to ${fileBytes} bytes`);
  }
  return {
    poolBytes,
    indexName: indexNameIn(bytes),
    hashSeed: Uint8Array.from(bytes.subarray(HeaderField.hashSeed, HeaderField.checksum)),
  };
}

/**
 * Reads a header that may be damaged, for a salvage. If the checksum fails, it guesses the pool's size: first the
 * file's size, then the size in the header.
 */
export function remainsOfHeader(bytes: Buffer, fileBytes: Length, path: string): Omit<Header, "hashSeed"> {
  if (hasMagic(bytes)) refuseNewer(bytes, path);
  const claimedBytes = bytes.readUInt32LE(HeaderField.pageCount) * Size.page;
  if (bytes.readInt32LE(HeaderField.checksum) === checksumOf(bytes)) return parseHeader(bytes, claimedBytes, path);
  const poolBytes = [fileBytes, claimedBytes].find(Geometry.allows);
  if (poolBytes === undefined)
    throw new OperatorError(`${quote(path)} has neither the header nor the size of a pool`, "name another file");
  return { poolBytes, indexName: indexNameIn(bytes) };
}

export function formatVersionOf(medium: Medium): number {
  return medium.loadFixed(Region.header + HeaderField.version);
}

/**
 * Whether the header of a pool or a log would pass its checksum with `version` in its version field. If so, that field
 * is damaged. If not, the file may have a newer format, whose checksum can be anywhere.
 */
export function wasWrittenAs(version: number, header: Buffer, summedBytes: Length): boolean {
  const corrected = Buffer.from(header);
  corrected.writeUInt32LE(version, HeaderField.version);
  return corrected.readInt32LE(summedBytes) === checksum(Bytes.over(corrected), 0, summedBytes, 0);
}

function refuseNewer(bytes: Buffer, path: string): void {
  const version = bytes.readUInt32LE(HeaderField.version);
  if (version <= FORMAT_VERSION || wasWrittenAs(FORMAT_VERSION, bytes, HeaderField.checksum)) return;
  throw new OperatorError(
    `the pool ${quote(path)} has format ${version}, which is newer than this release's ${FORMAT_VERSION}`,
    "upgrade stillcached, or name another file with -e",
  );
}

function hasMagic(bytes: Buffer): boolean {
  return bytes.toString("latin1", HeaderField.magic, HeaderField.version) === MAGIC;
}

function indexNameIn(bytes: Buffer): string {
  return bytes.toString("latin1", HeaderField.indexName, HeaderField.hashSeed).replace(/\0+$/, "");
}

function checksumOf(bytes: Buffer): number {
  return checksum(Bytes.over(bytes), 0, HeaderField.checksum, 0);
}

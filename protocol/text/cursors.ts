/**
 * Cursors: a position as one word of base64url. The first layout is for `scan`, and the second for `box_search`:
 *
 *   │ checksum: 32 │ length of the index's cursor: 8 │ that cursor │ the key to go on after, if any │
 *   │ checksum: 32 │ slot: 16 │ a stamp for each level from the leaf up, as doubles, without the last zeros │
 *
 * The checksum detects a mistyped cursor, or one of another kind. It does not prevent forgery.
 */

import { Bytes } from "../../base/bytes.js";
import { checksum } from "../../base/checksum.js";
import type { Length } from "../../base/units.js";
import { LEVELS_MAX } from "../../indexes/fbr/nodes.js";
import { Position as BoxPosition } from "../../indexes/fbr/search.js";
import type { Position } from "../../store/api/key-ranges.js";

const enum Kind {
  orderedScan = 1,
  hashScan,
  boxSearch,
}

const enum Field {
  body = 4,
  length = body,
  cursor = length + 1,
  slot = body,
  stamps = slot + 2,
}

const STAMP_BYTES: Length = Float64Array.BYTES_PER_ELEMENT;

export function encodeScanCursor({ cursor, after }: Position, isOrdered: boolean): string {
  const bytes = Buffer.concat([Buffer.alloc(Field.cursor), cursor, after ?? Buffer.alloc(0)]);
  bytes[Field.length] = cursor.length;
  return seal(bytes, isOrdered ? Kind.orderedScan : Kind.hashScan);
}

export function decodeScanCursor(text: string, isOrdered: boolean): Position | undefined {
  const bytes = unseal(text, isOrdered ? Kind.orderedScan : Kind.hashScan);
  if (bytes === undefined) return undefined;
  const end = Field.cursor + bytes[Field.length];
  if (end > bytes.length) return undefined;
  return { cursor: bytes.subarray(Field.cursor, end), after: end < bytes.length ? bytes.subarray(end) : undefined };
}

export function encodeBoxCursor({ stamps, slot }: BoxPosition): string {
  let levels = stamps.length;
  while (levels > 0 && stamps[levels - 1] === 0) levels--;
  const bytes = Buffer.alloc(Field.stamps + levels * STAMP_BYTES);
  bytes.writeUInt16LE(slot, Field.slot);
  for (let level = 0; level < levels; level++) bytes.writeDoubleLE(stamps[level], Field.stamps + level * STAMP_BYTES);
  return seal(bytes, Kind.boxSearch);
}

export function decodeBoxCursor(text: string): BoxPosition | undefined {
  const bytes = unseal(text, Kind.boxSearch);
  if (bytes === undefined) return undefined;
  const levels = (bytes.length - Field.stamps) / STAMP_BYTES;
  if (!Number.isInteger(levels) || levels > LEVELS_MAX) return undefined;
  const position = new BoxPosition();
  position.slot = bytes.readUInt16LE(Field.slot);
  for (let level = 0; level < levels; level++)
    position.stamps[level] = bytes.readDoubleLE(Field.stamps + level * STAMP_BYTES);
  return position.stamps.every((stamp) => Number.isSafeInteger(stamp) && stamp >= 0) ? position : undefined;
}

function seal(bytes: Buffer, kind: Kind): string {
  bytes.writeInt32LE(checksumOf(bytes, kind));
  return bytes.toString("base64url");
}

function unseal(text: string, kind: Kind): Buffer | undefined {
  const bytes = Buffer.from(text, "base64url");
  const isWhole = bytes.length > Field.body && bytes.toString("base64url") === text;
  return isWhole && bytes.readInt32LE() === checksumOf(bytes, kind) ? bytes : undefined;
}

function checksumOf(bytes: Buffer, kind: Kind): number {
  return checksum(Bytes.over(bytes), Field.body, bytes.length - Field.body, kind);
}

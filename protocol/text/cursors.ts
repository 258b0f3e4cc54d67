/**
 * A scan's position as one word of text, in base64url:
 *
 *   │ checksum: 32 │ length of the index's cursor: 8 │ that cursor │ the key to go on after, if any │
 *
 * The checksum tells a cursor from a slip, and an ordered index's from a hash index's.
 */
import { Bytes } from "../../pmem/bytes.js";
import { checksum } from "../../pmem/checksum.js";
import type { Position } from "../../store/key-ranges.js";

const enum Field {
  length = 4,
  cursor = length + 1,
}

export function encodeCursor({ cursor, after }: Position, isOrdered: boolean): string {
  const bytes = Buffer.concat([Buffer.alloc(Field.cursor), cursor, after ?? Buffer.alloc(0)]);
  bytes[Field.length] = cursor.length;
  bytes.writeInt32LE(checksumOf(bytes, isOrdered));
  return bytes.toString("base64url");
}

export function decodeCursor(text: string, isOrdered: boolean): Position | undefined {
  const bytes = Buffer.from(text, "base64url");
  const end = Field.cursor + bytes[Field.length];
  const isWhole = end <= bytes.length && bytes.toString("base64url") === text;
  if (!isWhole || bytes.readInt32LE() !== checksumOf(bytes, isOrdered)) return undefined;
  return { cursor: bytes.subarray(Field.cursor, end), after: end < bytes.length ? bytes.subarray(end) : undefined };
}

function checksumOf(bytes: Buffer, isOrdered: boolean): number {
  return checksum(Bytes.over(bytes), Field.length, bytes.length - Field.length, isOrdered ? 1 : 2);
}

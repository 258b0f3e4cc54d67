/**
 * The records of the write-ahead log. Each holds the result of an operation, so it is safe to apply it twice.
 *
 *   0        4      8          12         16         20
 *   │ length │ kind │ unsynced │ body sum │ head sum │ body, padded to four bytes │
 *
 *   put                 the item's bytes, as in the pool
 *   remove, removeBox   the key
 *   touch               │ expiry: 32 │ key │
 *   root                │ serial ceiling: 64 │ flush mark: 64 │ deadline: 32 │
 *   complete            no body. The snapshot is complete: this segment now has every item.
 *
 * `unsynced` is how many bytes before the record were not yet known to be durable. With it, a reader can tell a damaged
 * record from one that a crash cut short. The head's sum covers the segment's salt and the record's position, so that a
 * record is valid only where it was written.
 */
import { Bytes, copyBytes, Slice } from "../../base/bytes.js";
import { checksum, mix } from "../../base/checksum.js";
import type { Length, Offset } from "../../base/units.js";
import { roundUp } from "../../pmem/layout.js";
import { keyInCopy } from "../item/layout.js";

export const enum Kind {
  put = 1,
  remove,
  touch,
  root,
  complete,
  removeBox,
}

export const enum Head {
  length = 0,
  kind = length + 4,
  unsynced = kind + 4,
  bodySum = unsynced + 4,
  headSum = bodySum + 4,
  bytes = headSum + 4,
  alignment = 4,
}

export const enum TouchField {
  expiry = 0,
  key = expiry + 4,
}

export const enum RootField {
  serialCeiling = 0,
  flushMark = serialCeiling + 8,
  flushDeadline = flushMark + 8,
  bytes = flushDeadline + 4,
}

const USUAL_BYTES: Length = 256 * 1024;
const UNSYNCED_MAX: Length = 2 ** 31 - 1;

export function isKind(word: number): boolean {
  return word >= Kind.put && word <= Kind.removeBox;
}

export function recordBytes(bodyLength: Length): Length {
  return Head.bytes + roundUp(bodyLength, Head.alignment);
}

/** Undefined if the record is about no key. */
export function keyOfRecord(kind: Kind | undefined, body: Slice, key: Slice): Slice | undefined {
  if (kind === Kind.put) return keyInCopy(body, key);
  if (kind === Kind.touch) return key.point(body.bytes, body.start + TouchField.key, body.length - TouchField.key);
  return kind === Kind.remove || kind === Kind.removeBox ? body : undefined;
}

export function headSumOf(bytes: Bytes, at: Offset, salt: number, position: number): number {
  return checksum(bytes, at, Head.headSum, mix(mix(salt, position | 0), (position / 2 ** 32) | 0));
}

/** Records that go to the file in one write. */
export class RecordBuffer {
  bytes: Bytes = Bytes.allocate(USUAL_BYTES);
  length: Length = 0;
  /** The records before this have their heads. */
  sealedLength: Length = 0;
  private readonly body: Slice = new Slice();
  private readonly key: Slice = new Slice();

  get unsealedBytes(): Length {
    return this.length - this.sealedLength;
  }

  /** Returns where the body starts, for the caller to fill. */
  add(kind: Kind, bodyLength: Length): Offset {
    const at: number = this.length;
    this.length += recordBytes(bodyLength);
    if (this.length > this.bytes.u8.length) {
      const larger = Bytes.allocate(this.length + USUAL_BYTES);
      larger.u8.set(this.bytes.u8.subarray(0, at));
      this.bytes = larger;
    }
    this.bytes.view.setInt32(this.length - Head.alignment, 0);
    this.bytes.view.setInt32(at + Head.length, bodyLength, true);
    this.bytes.view.setInt32(at + Head.kind, kind, true);
    return at + Head.bytes;
  }

  /** The body is `before` bytes that the caller fills, and then the slice. */
  addSlice(kind: Kind, { bytes, start, length }: Slice, before: Length = 0): Offset {
    const body = this.add(kind, before + length);
    copyBytes(this.bytes, body + before, bytes, start, length);
    return body;
  }

  /** Visits the key of each record that is not yet sealed. */
  eachUnsealedKey(visit: (key: Slice) => void): void {
    const { bytes, body } = this;
    for (let at: number = this.sealedLength; at < this.length; at += recordBytes(body.length)) {
      body.point(bytes, at + Head.bytes, bytes.view.getInt32(at + Head.length, true));
      const key = keyOfRecord(bytes.view.getInt32(at + Head.kind, true), body, this.key);
      if (key !== undefined) visit(key);
    }
  }

  /**
   * Completes the heads of the new records, with their checksums. The buffer goes to `position` of a segment that is
   * durable up to `synced`.
   */
  seal(salt: number, position: number, synced: number): void {
    const { bytes } = this;
    for (let at: number = this.sealedLength; at < this.length; ) {
      const length = bytes.view.getInt32(at + Head.length, true);
      bytes.view.setInt32(at + Head.unsynced, Math.min(position + at - synced, UNSYNCED_MAX), true);
      bytes.view.setInt32(at + Head.bodySum, checksum(bytes, at + Head.bytes, length, salt), true);
      bytes.view.setInt32(at + Head.headSum, headSumOf(bytes, at, salt, position + at), true);
      at += recordBytes(length);
    }
    this.sealedLength = this.length;
  }

  clear(): void {
    this.length = 0;
    this.sealedLength = 0;
    if (this.bytes.u8.length > 16 * USUAL_BYTES) this.bytes = Bytes.allocate(USUAL_BYTES);
  }
}

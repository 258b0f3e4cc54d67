/**
 * The bytes of an item. It is a leaf of the index: 16 bytes of header, the key, the optional fields, the value.
 *
 *   0        4             8                  12                  16
 *   │ expiry │ serial, low │ shape            │ seal              │ key │ optional fields │ value │ box │
 *
 *   shape, low bits first   │ key length: 8 │ traits: 6 │ serial, high: 18 │
 *   seal, low bits first    │ value length: 8, or 255 for a long length │ checksum: 24 │
 *   traits, low bits first  │ has client flags │ has a chosen CAS id │ stale │ claimed │ has a box │ free │
 *   optional fields         │ long length: 32 │ client flags: 32 │ chosen CAS id: 64 │
 *   box                     see box-trailer.ts
 *
 * An item is written whole before the index commits to it. After that, only three things change in place, each with one
 * store: its expiry, its claimed bit, and the removal of its box. The checksum leaves out the first two.
 */
import type { Bytes, Slice } from "../../base/bytes.js";
import { checksum, type LongChecksum, mix } from "../../base/checksum.js";
import type { Length, Offset } from "../../base/units.js";
import { HINT_BYTES } from "./box-trailer.js";

export const enum Field {
  expiry = 0,
  serialLow = expiry + 4,
  shape = serialLow + 4,
  seal = shape + 4,
  key = seal + 4,
}

export const enum Bits {
  byte = 0xff,
  hasClientFlags = 1 << 8,
  hasChosenCasId = 1 << 9,
  stale = 1 << 10,
  claimed = 1 << 11,
  hasBox = 1 << 12,
  freeTrait = 1 << 13,
  serialHighShift = 14,
  longLength = 0xff,
  checksumShift = 8,
}

export const SERIAL_LOW_LIMIT: number = 2 ** 32;

/** The seal of the item whose bytes are `whole`. If its bytes after the header are `summed` already, they are not read. */
export function sealOf(
  whole: Slice,
  shape: number,
  serial: number,
  valueLength: Length,
  summed?: LongChecksum,
): number {
  const sealedBytes = whole.length - Field.key - ((shape & Bits.hasBox) === 0 ? 0 : HINT_BYTES);
  const seed = mix(mix(0, shape & ~Bits.claimed), serial | 0);
  const sum =
    summed === undefined ? checksum(whole.bytes, whole.start + Field.key, sealedBytes, seed) : summed.finish(seed);
  return (sum << Bits.checksumShift) | Math.min(valueLength, Bits.longLength);
}

/** Points `key` at the key in a copy of an item's bytes. */
export function keyInCopy({ bytes, start }: Slice, key: Slice): Slice {
  return key.point(bytes, start + Field.key, bytes.u8[start + Field.shape]);
}

/** Marks a copy of an item's bytes as claimed. Its seal stays valid. */
export function claimCopy({ view }: Bytes, start: Offset): void {
  view.setInt32(start + Field.shape, view.getInt32(start + Field.shape, true) | Bits.claimed, true);
}

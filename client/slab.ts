import type { Length, Offset } from "../pmem/units.js";

const SLAB_BYTES: Length = 256 * 1024;
const PIECE_MAX_BYTES: Length = SLAB_BYTES / 8;

let slab: Buffer = Buffer.alloc(0);
let used: Offset = 0;

/**
 * Uninitialised bytes for a request. Node's own pool stops at 4 KiB, and an allocation costs more than copying 10 kB. A
 * slab is never reused, and goes with its last request, so this is not for bytes that a caller may keep.
 */
export function allocate(length: Length): Buffer {
  if (length > PIECE_MAX_BYTES) return Buffer.allocUnsafe(length);
  if (used + length > slab.length) {
    slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    used = 0;
  }
  used += length;
  return slab.subarray(used - length, used);
}

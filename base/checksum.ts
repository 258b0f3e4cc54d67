/** The checksum of everything that is stored. Its results are part of the file formats. */
import { type CipherGCM, createCipheriv, createSecretKey, type KeyObject } from "node:crypto";
import type { Bytes } from "./bytes.js";
import type { Length, Offset } from "./units.js";

/** From this length on, OpenSSL's vector code saves more than the 4 µs that a call costs. It is part of the format. */
const LONG_MIN_BYTES: Length = 32 * 1024;
const ZERO_KEY: KeyObject = createSecretKey(Buffer.alloc(16));
const ZERO_NONCE: Buffer = Buffer.alloc(12);

/**
 * Adds one word to a checksum. If only the word changes, or only the sum, the result always changes. So damage within
 * one word is always found.
 */
export function mix(sum: number, word: number): number {
  const product = Math.imul(sum ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/**
 * A 32-bit sum that finds torn and damaged data; it is no defence against forgery. It keeps four independent sums, so
 * that the processor can overlap their multiplications. zlib's CRC costs 230 ns a call, several times what this takes
 * for a small item, and is no faster on a large one.
 */
export function checksum(bytes: Bytes, start: Offset, length: Length, seed: number): number {
  if (length >= LONG_MIN_BYTES) return new LongChecksum().add(bytes, start, length).finish(seed);
  const view = bytes.view;
  const end = start + length;
  let a = seed;
  let b = length;
  let c = 0x2545f491;
  let d = 0x68e31da5;
  let at = start;
  // `| 0` lets V8 leave out the check for overflow.
  for (const last = end - 16; at <= last; at = (at + 16) | 0) {
    a = mix(a, view.getInt32(at, true));
    b = mix(b, view.getInt32((at + 4) | 0, true));
    c = mix(c, view.getInt32((at + 8) | 0, true));
    d = mix(d, view.getInt32((at + 12) | 0, true));
  }
  for (; at + 4 <= end; at += 4) a = mix(a, view.getInt32(at, true));
  for (; at < end; at++) b = mix(b, view.getUint8(at));
  return mix(mix(mix(mix(a, 0x1b56c4e9), b), c), d);
}

/**
 * The checksum of 32 KiB or more, which can be given in pieces. It is AES-128-GMAC, the fastest that Node offers. Like a CRC,
 * it treats the bytes as a polynomial.
 */
export class LongChecksum {
  private readonly cipher: CipherGCM = createCipheriv("aes-128-gcm", ZERO_KEY, ZERO_NONCE);

  add(bytes: Bytes, start: Offset, length: Length): this {
    this.cipher.setAAD(bytes.u8.subarray(start, start + length));
    return this;
  }

  finish(seed: number): number {
    this.cipher.final();
    return mix(seed, this.cipher.getAuthTag().readInt32LE());
  }
}

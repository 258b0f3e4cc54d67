/** The keyed hash function of all the hash tables, and helpers for the top bits of a hash. */
import type { Slice } from "../../base/bytes.js";
import { HeaderField } from "../../pmem/header.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";

const FINAL_ROUNDS = 3;

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

/** HalfSipHash-1-3. Without its secret, a client cannot choose keys that collide. */
export function keyedHash(key: Slice, secretLow: number, secretHigh: number): number {
  const { start, length } = key;
  const view = key.bytes.view;
  const wholeWords = length >> 2;
  let lastWord = length << 24;
  for (let at = 4 * wholeWords; at < length; at++) lastWord |= view.getUint8(start + at) << (8 * (at & 3));

  let v0 = secretLow;
  let v1 = secretHigh;
  let v2 = secretLow ^ 0x6c796765;
  let v3 = secretHigh ^ 0x74656462;
  for (let round = 0; round <= wholeWords + FINAL_ROUNDS; round++) {
    const word = round < wholeWords ? view.getInt32(start + 4 * round, true) : round === wholeWords ? lastWord : 0;
    v3 ^= word;
    v0 = (v0 + v1) | 0;
    v1 = rotate(v1, 5) ^ v0;
    v0 = rotate(v0, 16);
    v2 = (v2 + v3) | 0;
    v3 = rotate(v3, 8) ^ v2;
    v0 = (v0 + v3) | 0;
    v3 = rotate(v3, 7) ^ v0;
    v2 = (v2 + v1) | 0;
    v1 = rotate(v1, 13) ^ v2;
    v2 = rotate(v2, 16);
    v0 ^= word;
    if (round === wholeWords) v2 ^= 0xff;
  }
  return v1 ^ v3;
}

/** Hashes keys under one pool's secret, which is the first eight bytes of the seed in its header. */
export class Hasher {
  private readonly secretLow: number;
  private readonly secretHigh: number;

  constructor(medium: Medium) {
    this.secretLow = medium.loadFixed(Region.header + HeaderField.hashSeed);
    this.secretHigh = medium.loadFixed(Region.header + HeaderField.hashSeed + 4);
  }

  hashOf(key: Slice): number {
    return keyedHash(key, this.secretLow, this.secretHigh);
  }
}

/** The top `bits` of a hash. In JavaScript a shift by 32 is a shift by 0, so it goes in two steps. */
export function topBits(hash: number, bits: number): number {
  return (hash >>> 1) >>> (31 - bits);
}

/** The lowest hash whose top `bits` are `prefix`. */
export function firstHash(prefix: number, bits: number): number {
  return (prefix << 1) << (31 - bits);
}

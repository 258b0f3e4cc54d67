/**
 * Generates a key's tail: the part that differs between keys. It is written four bytes at a time, without making a
 * string.
 */
import { mix } from "../../base/checksum.js";

export interface KeyTail {
  readonly words: number;
  spell(id: number, into: Int32Array): void;
}

function wordsOf(text: string): Int32Array {
  return new Int32Array(Uint8Array.from(Buffer.from(text, "latin1")).buffer);
}

/** The numbers below 10,000, as four digits in a word. */
const QUADS: Int32Array = wordsOf(Array.from({ length: 10_000 }, (_, n) => String(n).padStart(4, "0")).join(""));
const HEX_PAIRS: Uint16Array = Uint16Array.from({ length: 256 }, (_, n) =>
  Buffer.from(n.toString(16).padStart(2, "0")).readUInt16LE(),
);
const FIRST_COUNTER = 10_000_000;
const UUID_PATTERN = "xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx";
const UUID_FIXED: Int32Array = wordsOf(UUID_PATTERN.replaceAll("x", "\0"));
const UUID_RANDOM_MASKS: Int32Array = wordsOf(UUID_PATTERN.replace(/./g, (letter) => (letter === "x" ? "\xff" : "\0")));

/** A seeded number below 2³² that looks unrelated to its neighbours. */
export function scramble(n: number, seed: number): number {
  return mix(mix(mix(seed, n), 0x51ed270b), seed) >>> 0;
}

/** Twelve random digits. */
export const RANDOM_DIGITS: KeyTail = {
  words: 3,
  spell(id: number, into: Int32Array): void {
    for (let word = 0; word < 3; word++) into[word] = QUADS[scramble(id, word + 1) % QUADS.length];
  },
};

/** Consecutive numbers. They start at ten million, so that all have eight digits. */
export const COUNTER: KeyTail = {
  words: 2,
  spell(id: number, into: Int32Array): void {
    into[0] = QUADS[Math.floor((FIRST_COUNTER + id) / QUADS.length)];
    into[1] = QUADS[(FIRST_COUNTER + id) % QUADS.length];
  },
};

/** Version 4. */
export const UUID: KeyTail = {
  words: UUID_FIXED.length,
  spell(id: number, into: Int32Array): void {
    for (let word = 0; word < UUID_FIXED.length; word++) {
      const random = scramble(id, word + 1);
      const digits = HEX_PAIRS[random & 0xff] | (HEX_PAIRS[(random >>> 8) & 0xff] << 16);
      into[word] = (digits & UUID_RANDOM_MASKS[word]) | UUID_FIXED[word];
    }
  },
};

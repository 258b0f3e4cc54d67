/** The keys, values and boxes of the soak. Every process derives the same ones. */
import { Random } from "../support/random.js";

export const KEYS = 2 ** 16;
/** The keys of a group share a prefix, and their boxes a strip of the plane, so a search has few keys to answer for. */
export const GROUP_KEYS = 128;
export const VALUE_MAX_BYTES = 1_000_000;
export const KEY_MAX_BYTES = 128;

/** A value is a stretch of this. So to make one costs nothing, and an append or a prepend only moves one of its ends. */
const NOISE = new Random(1);
const STREAM = Buffer.from(Uint32Array.from({ length: 2 ** 21 }, () => NOISE.uint32()).buffer);

export const groupOf = (id) => Math.floor(id / GROUP_KEYS);
export const prefixOf = (group) => `soak:${group}:`;
export const isCounter = (id) => id % 16 === 5;
export const idOf = (key) => Number(key.split(":")[2]);

export function keyOf(id) {
  return `${prefixOf(groupOf(id))}${id}:`.padEnd(id % 7 === 0 ? id % (KEY_MAX_BYTES + 1) : 0, "k");
}

/** Where a value starts in the stream, with room to grow both ways. For a counter it is the count. */
export function originOf(id, version) {
  const random = new Random(new Random(id).uint32() + version);
  return VALUE_MAX_BYTES + random.below(STREAM.length - 2 * VALUE_MAX_BYTES);
}

export function valueFor(id, { origin, length }) {
  return isCounter(id) ? Buffer.from(String(origin)) : STREAM.subarray(origin, origin + length);
}

/** The box that a positive number stands for. */
export function boxFor(id, number) {
  const random = new Random(number);
  const min = [groupOf(id) + random.below(400) / 1000, random.below(1000)];
  return { min, max: [min[0] + random.below(400) / 1000, min[1] + random.below(300)] };
}

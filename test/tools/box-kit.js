import assert from "node:assert/strict";
import { Counters } from "../../dist/metrics/counters.js";
import { currentBootId } from "../../dist/pmem/pool-state.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { withCheckedPool } from "../../dist/tools/pools.js";
import { Cache } from "../support/cache.js";
import { scratchPool } from "../support/scratch.js";

export const MIB = 2 ** 20;
export const unixTime = () => Math.floor(Date.now() / 1000);

const AWKWARD = [-0, 0, -Infinity, Infinity, Number.MIN_VALUE, -Number.MAX_VALUE, 0.1 + 0.2, 1e-7, 1e21];

export function randomBox(random, dimensions) {
  const coordinate = () => (random.chance(0.05) ? random.pick(AWKWARD) : random.uint32() / 4321 - 500_000);
  const sides = Array.from({ length: dimensions }, () => [coordinate(), coordinate()].sort((a, b) => a - b));
  return [...sides.map(([least]) => least), ...sides.map(([, greatest]) => greatest)];
}

export const everywhere = (dimensions) => [-Infinity, Infinity].flatMap((end) => Array(dimensions).fill(end));

/** Items by key. Every fourth has no box. */
export function placed(random, count, dimensions, sizes = [0, 7, 300]) {
  const itemOf = (nth) => ({
    value: random.bytes(random.pick(sizes)),
    box: nth % 4 === 3 ? undefined : randomBox(random, dimensions),
  });
  return new Map(Array.from({ length: count }, (_, nth) => [`place:${nth}`, itemOf(nth)]));
}

export const boxedKeys = (items) => [...items.keys()].filter((key) => items.get(key).box).sort();
export const unboxed = (items) => new Map(Array.from(items, ([key, { value }]) => [key, { value, box: undefined }]));
export const among = (items, kept) => new Map([...items].filter(([key]) => kept.has(key)));

/** Starts on a pool in this process. It stops cleanly after `work`, unless it `crashes`. */
export async function withCache(path, work, { crashes = false, now = unixTime(), ...request } = {}) {
  const options = { itemMaxBytes: MIB, evicts: false, locksReads: false };
  const { file, shared, release } = await startStore({ path, itemMaxBytes: 0, bootId: currentBootId(), ...request });
  try {
    const result = work(new Cache(await attachStore(shared, new Counters(Counters.share(1), 0), options), now));
    if (!crashes) file.markClean();
    return result;
  } finally {
    release();
  }
}

export function fill(cache, items, options) {
  for (const [key, { value, box }] of items) {
    assert.equal(cache.set(key, value, options), "stored");
    if (box) assert.equal(cache.setBox(key, box), "stored");
  }
}

export async function boxedPool(items, { mib = 4, exptime, ...request } = {}) {
  const pool = scratchPool();
  await withCache(pool, (cache) => fill(cache, items, { exptime }), { poolBytes: mib * MIB, ...request });
  return pool;
}

/** The live items of a pool, which must pass the check. It does not change the file. */
export const placesIn = (pool) =>
  withCheckedPool(pool, ({ reader }) => {
    const entryOf = ({ key, value, box }) => [`${key}`, { value: `${value}`, box: box && Array.from(box) }];
    return new Map(Array.from(reader.items(unixTime()), entryOf));
  });

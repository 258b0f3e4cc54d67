// No request's work may grow with the pool, or with a backlog. Work is counted in loads from the pool, and never timed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MemoryPool } from "../support/memory-pool.js";

const ITEM_BYTES = 400;
const SET_BYTES = [10, 2000, ITEM_BYTES, 100, 1_000_000, 50_000, 1_000_000, 10];
/** To sweep the whole pool takes five times this, even if no item is dead. */
const LOADS_MAX = 400_000;
const LOADS_PER_BYTE = 0.5;

function counting(medium) {
  const counter = Object.create(medium);
  counter.loads = 0;
  counter.load32 = (block, at) => ++counter.loads && medium.load32(block, at);
  counter.loadFixed = (at) => ++counter.loads && medium.loadFixed(at);
  return counter;
}

/** A full pool, in which every item with an odd number expires in 10 s and one in 100 of the others in 5 s. */
async function fullPool(mib) {
  const pool = await MemoryPool.create({ mib });
  const cache = pool.open({ evicts: false });
  const value = "v".repeat(ITEM_BYTES);
  const keyOf = (nth) => `key:${Math.imul(nth, 0x9e3779b1) >>> 0}`;
  const exptimeOf = (nth) => (nth % 2 ? 10 : nth % 200 ? 0 : 5);
  const keys = [];
  while (cache.set(keyOf(keys.length), value, { exptime: exptimeOf(keys.length) }) === "stored")
    keys.push(keyOf(keys.length));
  return { pool, keys };
}
const full = await fullPool(48);

const BACKLOGS = {
  "half of it has expired": (cache) => cache.wait(10),
  "a few items in each span have expired": (cache) => cache.wait(5),
  "it was flushed": (cache) => cache.flush(),
  "all its hints are stale": (cache, keys) => {
    for (const key of keys) cache.touch(key, 0);
    cache.wait(10);
  },
  "all of it was read": (cache, keys) => {
    for (const key of keys) for (let reads = 0; reads < 4; reads++) cache.get(key);
  },
  "half of it was deleted": (cache, keys) => keys.filter((key, nth) => nth % 2 && cache.delete(key)),
};

for (const [backlog, prepare] of Object.entries(BACKLOGS)) {
  for (const evicts of [true, false]) {
    test(`in a full cache ${evicts ? "" : "without evictions "}where ${backlog}, a set's work follows its own size`, () => {
      const pool = new MemoryPool(full.pool.buffer.slice(), full.pool.indexKind);
      const medium = counting(pool.medium);
      const cache = pool.open({ evicts }, medium);
      const hasRoom = /half|flushed/.test(backlog);
      prepare(cache, full.keys);
      for (const [nth, bytes] of SET_BYTES.entries()) {
        medium.loads = 0;
        const outcome = cache.set(`new:${nth}`, "n".repeat(bytes));
        assert.ok(medium.loads < LOADS_MAX + bytes * LOADS_PER_BYTE, `${medium.loads} loads for ${bytes} bytes`);
        if (evicts || hasRoom) assert.equal(outcome, "stored");
      }
      if (hasRoom) assert.equal(cache.evictions, 0);
    });
  }
}

// Free pages that lie in holes between large items must be used, before anything is evicted or refused.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MemoryPool, MIB } from "../support/memory-pool.js";

const POOL_MIB = 24;

const contentOf = (key, bytes) => key.padEnd(bytes, key);
const freeShare = (cache) => 1 - cache.store.usage().leafBytes / (POOL_MIB * MIB);

/** Fills a pool with items and holes in turn. The items take their sizes from `itemBytes`, in a cycle. */
async function poolWithHoles(itemBytes, holeBytes) {
  const pool = await MemoryPool.create({ mib: POOL_MIB });
  const cache = pool.open({ evicts: false });
  const kept = new Map();
  for (let nth = 0; ; nth++) {
    const [key, bytes] = [`kept:${nth}`, itemBytes[nth % itemBytes.length]];
    if (cache.set(key, contentOf(key, bytes)) !== "stored") break;
    kept.set(key, bytes);
    cache.set(`hole:${nth}`, "h".repeat(holeBytes));
  }
  for (let nth = 0; nth < kept.size; nth++) cache.delete(`hole:${nth}`);
  return { pool, kept };
}

function fillToAThirdFree(cache, bytes) {
  assert.ok(freeShare(cache) > 0.45);
  for (let nth = 0; freeShare(cache) > 1 / 3; nth++) {
    assert.ok(nth * bytes < POOL_MIB * MIB, "the writes evict as much as they add");
    assert.equal(cache.set(`new:${nth}`, "n".repeat(bytes)), "stored");
  }
}

for (const evicts of [true, false]) {
  for (const bytes of [400_000, 1_000_000]) {
    test(`${evicts ? "with" : "without"} evictions, items of ${bytes} bytes fill holes that few of their neighbours fit in`, async () => {
      const { pool, kept } = await poolWithHoles([70_000, 230_000, 230_000, 230_000, 230_000], 200_000);
      const cache = pool.open({ evicts });
      fillToAThirdFree(cache, bytes);
      assert.equal(cache.evictions, 0);
      for (const [key, length] of kept) assert.ok(cache.get(key) === contentOf(key, length), key);
      pool.check();
    });
  }
}

test("where no item fits in any hole, a few evictions let the others move", async () => {
  const { pool, kept } = await poolWithHoles([120_000], 100_000);
  const cache = pool.open();
  fillToAThirdFree(cache, 1_000_000);
  assert.ok(cache.evictions < kept.size / 10, `${cache.evictions} evictions`);
  pool.check();
});

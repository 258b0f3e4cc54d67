import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";
import { IS_FULL_RUN } from "../support/rounds.js";

const keysOf = (prefix, count) => Array.from({ length: count }, (_, nth) => `${prefix}:${nth}`);
const shareKept = (cache, keys) => keys.filter((key) => cache.get(key) !== undefined).length / keys.length;

function fill(cache, keys, bytes, options) {
  const value = "v".repeat(bytes);
  for (const key of keys) assert.equal(cache.set(key, value, options), "stored");
  return keys;
}

// WORT has many small nodes of one size, and the default index fewer and larger ones.
for (const indexName of IS_FULL_RUN ? [DEFAULT_INDEX, "wort"] : [DEFAULT_INDEX]) {
  describe(indexName, () => {
    const create = (options) => MemoryPool.create({ indexName, ...options });

    test("a full cache evicts the oldest unread items first", async () => {
      const cache = (await create()).open();
      const keys = fill(cache, keysOf("k", 40_000), 100);
      assert.equal(cache.items + cache.evictions, keys.length);
      assert.deepEqual([shareKept(cache, keys.slice(0, 5000)), shareKept(cache, keys.slice(-12_000))], [0, 1]);
    });

    test("items that are read outlive a stream of items that are not", async () => {
      const cache = (await create()).open();
      const hot = fill(cache, keysOf("hot", 2000), 100);
      for (let round = 0; round < 20; round++) {
        assert.equal(shareKept(cache, hot), 1);
        fill(cache, keysOf(`cold${round}`, 6000), 100);
      }
      assert.ok(cache.evictions > 90_000);
    });

    test("no change of size starves the new one, even when all the old items were read", async () => {
      const pool = await create({ mib: 16 });
      const cache = pool.open();
      for (const [round, bytes] of [30, 10_000, 200, 500_000, 3000, 40_000, 30, 100_000].entries()) {
        const count = Math.floor((5 * MIB) / (bytes + 70));
        assert.ok(shareKept(cache, fill(cache, keysOf(`new${round}`, count), bytes)) >= 0.9, `${bytes} bytes`);
        shareKept(cache, fill(cache, keysOf(`more${round}`, 3 * count), bytes));
        assert.ok(cache.store.usage().leafBytes + cache.store.usage().nodeBytes > 13 * MIB, `${bytes} bytes`);
      }
      pool.check();
    });

    test(`a thin scatter of items and nodes pins no page (seed ${SEED})`, async () => {
      const random = new Random();
      const pool = await create({ mib: 8 });
      const cache = pool.open({ evicts: false });
      const keys = [];
      for (let key = random.bytes(8); cache.set(key, "v") === "stored"; key = random.bytes(8)) keys.push(key);
      const kept = keys.filter((key, nth) => nth % 50 === 0 || !cache.delete(key));
      fill(cache, keysOf("large", 7), 1_000_000);
      assert.equal(shareKept(cache, kept), 1);
      pool.check();
    });

    test("with evictions off a full cache refuses, keeps what it had, and takes more after a delete", async () => {
      const cache = (await create({ mib: 2 })).open({ evicts: false });
      const keys = keysOf("k", 5000).filter((key) => cache.set(key, key.padEnd(1000)) === "stored");
      assert.ok(keys.length > 1500 && keys.length < 2100);
      assert.equal(cache.set(keys[0], "x".repeat(50_000)), "noMemory");
      assert.equal(cache.write("append", keys[1], "x".repeat(50_000)), "noMemory");
      assert.ok(keys.every((key) => cache.get(key) === key.padEnd(1000)));
      assert.equal(cache.evictions, 0);
      for (const key of keys.slice(0, 200)) cache.delete(key);
      assert.equal(cache.set("other", "x".repeat(50_000)), "stored");
    });

    test("with evictions off, an overwrite needs no room in the index", async () => {
      const cache = (await create({ mib: 2 })).open({ evicts: false });
      // On WORT each new key here needs a node, which is larger than its item, so the index runs out first.
      const keyOf = (nth) => nth.toString(2).padStart(15, "0");
      let stored = 0;
      while (cache.set(keyOf(stored), "1") === "stored") stored++;
      // Elsewhere the items run out first, and this leaves room for just one.
      if (indexName !== "wort") cache.delete(keyOf(1000));
      for (let nth = 0; nth < 1000; nth++) assert.equal(cache.adjust(keyOf(nth), 1, true), "2");
    });

    test("an append that finds no room keeps its item", async () => {
      const cache = (await create({ mib: 2 })).open();
      const piece = "p".repeat(30_000);
      let length = 0;
      for (cache.set("log", ""); cache.write("append", "log", piece) === "stored"; ) length += piece.length;
      assert.ok(length > 600_000);
      assert.equal(cache.get("log").length, length);
    });

    test("with evictions off, expired items are found behind many stale hints, by the next write at the latest", async () => {
      const cache = (await create({ mib: 8 })).open({ evicts: false });
      for (const key of fill(cache, keysOf("touched", 6000), 1000, { exptime: 5 })) cache.touch(key, 0);
      for (let nth = 0; cache.set(`brief:${nth}`, "v".repeat(1000), { exptime: 10 }) === "stored"; nth++);
      cache.wait(10);
      cache.set("first", "v".repeat(1000));
      fill(cache, keysOf("new", 500), 1000);
    });

    for (const [name, restart] of [
      ["", false],
      [", after a restart too", true],
    ]) {
      test(`expired items go before any live one${name}`, async () => {
        const pool = await create();
        let cache = pool.open();
        const keys = keysOf("k", 12_000);
        for (const [nth, key] of keys.entries()) cache.set(key, "v".repeat(200), { exptime: nth % 2 ? 0 : 10 });
        if (restart) cache = pool.open();
        cache.wait(10);
        const added = fill(cache, keysOf("other", 1400), 1000);
        assert.equal(shareKept(cache, [...keys.filter((_, nth) => nth % 2), ...added]), 1);
        assert.equal(cache.evictions, 0);
        assert.ok(cache.reclaimed > 0);
      });
    }

    test("flushed items go before any live one, and the sweep frees the rest", async () => {
      const cache = (await create()).open();
      shareKept(cache, fill(cache, keysOf("old", 40_000), 100));
      const evictions = cache.evictions;
      cache.flush();
      assert.equal(shareKept(cache, fill(cache, keysOf("new", 5000), 500)), 1);
      assert.equal(cache.evictions, evictions);
      cache.sweepAll();
      assert.equal(cache.items, 5000);
    });

    test("the sweep has nothing to do until an item is due, and follows a touch", async () => {
      const cache = (await create()).open();
      fill(cache, keysOf("k", 1000), 100, { exptime: 100 });
      cache.touch("k:7", 5);
      assert.equal(cache.store.background.step(), false);
      cache.wait(5);
      cache.sweepAll();
      assert.equal(cache.items, 999);
      cache.wait(95);
      cache.sweepAll();
      assert.deepEqual(cache.store.usage(), { leaves: 0, leafBytes: 0, nodes: 0, nodeBytes: 0 });
    });
  });
}

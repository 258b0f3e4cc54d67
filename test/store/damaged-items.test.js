import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { Counter } from "../../dist/metrics/counters.js";
import { Root } from "../../dist/store/item/root.js";
import { startStore } from "../../dist/store/start/start.js";
import { open as connect } from "../client/kit.js";
import { sampledNames } from "../support/baselines.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { Server, serve } from "../support/server.js";

const KEY = "account:7";
const VALUE = "0000001000";
const OTHERS = Array.from({ length: 200 }, (_, nth) => `other:${nth}`);
const BOX = [1, 1, 2, 2];

/** Offsets from the start of the key. */
const PLACES = { value: KEY.length + 3, key: 2, serial: -12, "key length": -8, "value length": -4 };

function flip(image, place) {
  image[image.indexOf(KEY + VALUE) + PLACES[place]] ^= 1;
}

async function damaged(indexName, place, prepare = () => {}) {
  const pool = await MemoryPool.create({ indexName, mib: 2, boxDimensions: 2 });
  const before = pool.open();
  for (const key of OTHERS) before.set(key, key);
  before.set(KEY, VALUE, { exptime: 100 });
  prepare(before);
  flip(Buffer.from(pool.buffer), place);
  return { pool, cache: pool.open() };
}

const keysIn = (cache) => [...cache.store.ranges.scan({ prefix: Buffer.alloc(0) }, undefined, 1000)].flat().map(String);

/** Each returns whether it saw no item. */
const FIRST_USES = {
  get: (cache) => cache.get(KEY) === undefined,
  touch: (cache) => !cache.touch(KEY, 0),
  append: (cache) => cache.write("append", KEY, "0") === "notStored",
  incr: (cache) => cache.adjust(KEY, 1, true) === "notFound",
  cas: (cache) => cache.write("cas", KEY, "x", { casId: 201 }) === "notFound",
  delete: (cache) => !cache.delete(KEY),
  set: (cache) => cache.set(KEY, "x") === "stored" && cache.delete(KEY),
  "set a box": (cache) => cache.setBox(KEY, BOX) === "notFound",
  peek: (cache) => !cache.store.peek(Slice.of(KEY), () => {}),
};

for (const indexName of sampledNames(2)) {
  describe(indexName, () => {
    // wbtree compares the keys of items in order, and cannot go on without them.
    for (const place of Object.keys(PLACES).filter((name) => indexName !== "wbtree" || !name.startsWith("key"))) {
      test(`an item with a flipped bit in its ${place} is a miss for every command, and is counted and freed`, async () => {
        for (const [name, seesNoItem] of Object.entries(FIRST_USES)) {
          const { pool, cache } = await damaged(indexName, place);
          assert.ok(seesNoItem(cache), name);
          assert.equal(cache.count(Counter.damagedItems), 1, name);
          assert.equal(cache.get(KEY), undefined, name);
          assert.equal(pool.check().leaves, OTHERS.length, name);
        }
      });
    }

    test("scans and dumps leave a damaged item out, and count it once", async () => {
      const { cache } = await damaged(indexName, "value");
      assert.deepEqual(keysIn(cache).sort(), OTHERS.toSorted());
      const dumped = [];
      for (const _ of cache.store.scanner.walk((item) => dumped.push(item.key.toString())));
      assert.deepEqual(dumped.sort(), OTHERS.toSorted());
      assert.equal(cache.count(Counter.damagedItems), 1);
    });

    test("the sweep and eviction free a damaged item", async () => {
      const sweep = (cache) => [cache.wait(100), cache.sweepAll()];
      const evict = (cache) => Array.from({ length: 3000 }, (_, nth) => cache.set(`new:${nth}`, "v".repeat(2000)));
      for (const free of [sweep, evict]) {
        const { pool, cache } = await damaged(indexName, "value");
        free(cache);
        assert.equal(cache.count(Counter.damagedItems), 1);
        pool.check();
      }
    });
  });
}

test("an item that its damaged key no longer leads to is passed over, and counted once", async () => {
  const { cache } = await damaged("cceh", "key");
  for (let nth = 0; nth < 5000; nth++)
    assert.equal(cache.set(`new:${nth}`, "v".repeat(nth % 9 ? 2000 : 20_000)), "stored");
  assert.equal(cache.count(Counter.damagedItems), 1);
});

test("a damaged item with a box is not found by a search, and takes its box with it", async () => {
  const { pool, cache } = await damaged(DEFAULT_INDEX, "value", (before) => {
    before.setBox(OTHERS[0], BOX);
    before.setBox(KEY, BOX);
    // The block that the item had without its box must not take the flip.
    before.set("account:8", VALUE, { exptime: 100 });
  });
  assert.deepEqual(cache.search(BOX), [OTHERS[0]]);
  assert.equal(cache.box(KEY), undefined);
  assert.equal(cache.count(Counter.damagedItems), 1);
  assert.equal(pool.check().boxes, 1);
});

test("a reference to the freed block of an older value is damage, and not that value", async () => {
  const pool = await MemoryPool.create({ mib: 2 });
  const before = pool.open();
  const blockOf = () => before.store.parts.mutations.find(Slice.of(KEY));
  for (const key of OTHERS) before.set(key, key);
  before.set(KEY, "old");
  const old = blockOf();
  before.set(KEY, "new");
  const words = new Int32Array(pool.buffer);
  const present = blockOf();
  before.set(OTHERS[0], "v".repeat(100));
  before.set(OTHERS[0], "v".repeat(100));
  words[words.lastIndexOf(present)] = old;
  assert.throws(() => pool.open().get(KEY), DamagedPoolError);
});

for (const [name, word] of [
  ["flush mark", Root.flushMark],
  ["ceiling of CAS ids", Root.serialCeiling],
]) {
  test(`a ${name} that has fallen is found`, async () => {
    const pool = await MemoryPool.create({ mib: 2 });
    const cache = pool.open();
    for (const key of OTHERS) cache.set(key, key);
    cache.flush();
    new Float64Array(pool.buffer)[word / 8] -= 1;
    pool.open();
    assert.throws(() => pool.check(), new RegExp(`its ${name} is below its copy`));
  });
}

async function damagedOnDisk() {
  const server = await Server.start(["-m", 4]);
  await server.client.ask(`set ${KEY} 0 0 ${VALUE.length}\r\n${VALUE}`);
  await server.client.ask("set sound 0 0 1\r\nv");
  await server.stop("SIGTERM");
  const image = fs.readFileSync(server.pool);
  flip(image, "value");
  fs.writeFileSync(server.pool, image);
  return server.pool;
}

test("a direct read of a damaged item misses, and the server counts it and logs it", async (t) => {
  const server = await serve(t, ["-m", 4], { pool: await damagedOnDisk() });
  const cache = await connect(t, { port: server.port, pool: server.pool });
  assert.deepEqual([cache.getSync(KEY), `${cache.getSync("sound")}`], [undefined, "v"]);
  const keys = [];
  for await (const key of cache.scan()) keys.push(key);
  assert.deepEqual(keys, ["sound"]);
  assert.equal(await cache.get(KEY), undefined);
  assert.equal((await server.client.stats()).damaged_items, "1");
  assert.equal((await server.logged(/a damaged item was found/)).level, "warn");
});

test("a new log does not take a damaged item, so a rebuild cannot give it a fresh checksum", async () => {
  const request = { path: await damagedOnDisk(), poolBytes: 4 * MIB, itemMaxBytes: MIB, keepsLog: true };
  (await startStore({ ...request, bootId: "first" })).release();
  const { report, release } = await startStore({ ...request, bootId: "second" });
  release();
  assert.deepEqual([report.lastStart, report.items], ["rebuilt", 1]);
});

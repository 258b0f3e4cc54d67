import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { Slice } from "../../dist/base/bytes.js";
import { Hasher } from "../../dist/indexes/cceh/hash.js";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { ClassCounter, Counter, Counters } from "../../dist/metrics/counters.js";
import { startStore } from "../../dist/store/start/start.js";
import { privateWords } from "../../dist/store/sync/shared-words.js";
import { Versions } from "../../dist/store/sync/versions.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { START_TIME } from "../support/cache.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { SEED } from "../support/random.js";
import { scratchPool } from "../support/scratch.js";

for (const indexName of sampledNames(1)) {
  for (const locksReads of indexName === DEFAULT_INDEX ? [false, true] : [false]) {
    const readers = locksReads ? "locking readers" : "optimistic readers";
    test(`on ${indexName}, ${readers} beside two writers see no torn, stale or missing value (seed ${SEED})`, async () => {
      const { shared, release } = await startStore({
        path: scratchPool(),
        poolBytes: 4 * MIB,
        indexName,
        itemMaxBytes: MIB,
        bootId: "",
      });
      const writes = roundsFor(indexName, 40_000);
      const setup = { shared, locksReads, writes, counters: Counters.share(4), board: new SharedArrayBuffer(4096) };
      const script = new URL("../support/racing-thread.js", import.meta.url);
      const threads = [0, 1, 2, 3].map((id) => new Worker(script, { workerData: { ...setup, id } }));
      try {
        await Promise.all(threads.map((thread) => once(thread, "exit")));
      } finally {
        await Promise.all(threads.map((thread) => thread.terminate()));
        release();
      }
      const counters = new Counters(setup.counters, 0);
      assert.ok(counters.totalOfClasses(ClassCounter.getHits) > 1000 && counters.total(Counter.blocksMoved) > 0);
      if (locksReads) assert.equal(counters.total(Counter.readRetries), 0);
    });
  }
}

/** Reads "key", while `interfere` runs in the middle of each copy. Returns the values that the sink was given. */
function readBeside(cache, interfere) {
  const copies = [];
  const accept = (item) => {
    if (copies.length === 0) interfere();
    copies.push(item.value.toString());
  };
  cache.store.get(Slice.of("key"), { accept, retract: () => copies.push("retracted") });
  return copies;
}

test("a copy is taken back if its item is freed and reused meanwhile", async () => {
  const cache = (await MemoryPool.create({ indexName: DEFAULT_INDEX })).open();
  cache.set("key", "old");
  const copies = readBeside(cache, () => cache.set("key", "new") && cache.set("other", "BAD"));
  assert.deepEqual(copies.slice(1), ["retracted", "new"]);
  assert.notEqual(copies[0], "old");
});

test("writes to other items do not disturb a long copy", async () => {
  const cache = (await MemoryPool.create({ indexName: DEFAULT_INDEX })).open();
  cache.set("key", "value");
  const churn = () => {
    for (let nth = 0; nth < 1000; nth++)
      assert.ok(cache.set(`other${nth % 7}`, "x") && cache.delete(`other${nth % 7}`));
  };
  assert.deepEqual(readBeside(cache, churn), ["value"]);
});

test("a miss is not believed if any item that it rejected was freed meanwhile", async () => {
  const pool = await MemoryPool.create({ indexName: "cceh" });
  const cache = pool.open();
  const hasher = new Hasher(pool.medium);
  const keyByHash = new Map();
  let key, twin;
  for (let nth = 0; key === undefined; nth++) {
    twin = `key:${String(nth).padStart(7, "0")}`;
    const hash = hasher.hashOf(Slice.of(twin));
    key = keyByHash.get(hash);
    keyByHash.set(hash, twin);
  }
  cache.set(key, "old");
  cache.set(twin, "two");
  // Between the reader's load of the slot and its look at the item, the item's block goes to another key.
  const writer = pool.sibling(cache);
  const { unverifiedKeys } = cache.store.parts.items;
  unverifiedKeys.hasKey = (leaf, wanted) => {
    delete unverifiedKeys.hasKey;
    writer.set(key, "new");
    writer.set("key:another", "BAD");
    return unverifiedKeys.hasKey(leaf, wanted);
  };
  assert.equal(cache.get(key), "new");
  assert.equal(cache.count(Counter.readRetries), 1);
});

test("once one thread has seen an item expire, no other can touch it", async (t) => {
  const pool = await MemoryPool.create();
  const first = pool.open();
  const second = pool.sibling(first);
  first.set("key", "value", { exptime: 1 });
  t.mock.method(Date, "now", () => 1000 * (START_TIME + 1));
  first.store.background.tick();
  assert.equal(first.get("key"), undefined);
  assert.equal(second.touch("key", 100), false);
});

test("a touch that comes in time hides the item from no reader", async () => {
  const pool = await MemoryPool.create();
  const reader = pool.open();
  const writer = pool.sibling(reader);
  reader.set("key", "value", { exptime: 1 });
  const { item } = reader.store.reader;
  item.load = (block) => {
    delete item.load;
    item.load(block);
    writer.touch("key", 100);
    writer.wait(1);
  };
  assert.equal(reader.get("key"), "value");
});

test("stamps are compared rightly where the sequence wraps, and an ancient stamp disturbs nobody", () => {
  for (const start of [2 ** 31 - 2, -2]) {
    const versions = new Versions(privateWords());
    versions.reset(start);
    versions.freed(100, false, (start + 2 ** 31 - 5) | 0);
    versions.freed(200, false, (start + 3) | 0);
    versions.finished((start + 3) | 0);
    assert.deepEqual(
      [100, 200, 300].map((item) => versions.isItemValid(start, item)),
      [true, false, true],
    );
    assert.ok(versions.isItemValid((start + 3) | 0, 200));
  }
});

import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { Slice } from "../../dist/pmem/bytes.js";
import { Counter, Counters } from "../../dist/store/counters.js";
import { startStore } from "../../dist/store/start.js";
import { VERSIONS_BYTES, Versions } from "../../dist/store/versions.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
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
      assert.ok(counters.total(Counter.getHits) > 1000 && counters.total(Counter.blocksMoved) > 0);
      assert.equal(counters.total(Counter.readRetries) > 0, !locksReads);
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

test("stamps are compared rightly where the sequence wraps, and an ancient stamp disturbs nobody", () => {
  for (const start of [2 ** 31 - 2, -2]) {
    const versions = new Versions(new ArrayBuffer(VERSIONS_BYTES));
    versions.reset(start);
    versions.freed(100, false, (start + 2 ** 31 - 5) | 0);
    versions.freed(200, false, (start + 3) | 0);
    versions.finished((start + 3) | 0);
    assert.deepEqual(
      [100, 200, 300].map((item) => versions.itemHolds(start, item)),
      [true, false, true],
    );
    assert.ok(versions.itemHolds((start + 3) | 0, 200));
  }
});

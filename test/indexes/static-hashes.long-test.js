import assert from "node:assert/strict";
import { test } from "node:test";
import { usageOf } from "../../dist/pmem/heap/usage.js";
import { IndexBench } from "../support/index-bench.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";

/** The least and the most of its slots that a table has in use when it has to grow. */
const LOADS = { level: [0.87, 0.97], path: [0.87, 0.97], cuckoo: [0.7, 0.93], linear: [0.949, 0.95] };
const NOTHING = { leaves: 0, leafBytes: 0, nodes: 0, nodeBytes: 0 };

const keysUpTo = (count) => Array.from({ length: count }, (_, nth) => `key:${nth}`);
const slotsOf = (bench) => bench.index.scheme.slots;
const miniature = (indexName) => MemoryPool.create({ mib: 2, indexName, isMiniature: true });

/** Adds keys from `key:from` on until the table has grown, and returns how many it had just before. */
function fillUntilGrown(bench, from) {
  const slots = slotsOf(bench);
  let count = from;
  while (slotsOf(bench) === slots) bench.put(`key:${count++}`);
  return count - 1;
}

for (const [indexName, [least, most]] of Object.entries(LOADS)) {
  test(`${indexName} at the paper's dimensions doubles when it is nearly full, and shrinks at an addition`, async () => {
    const bench = new IndexBench(await MemoryPool.create({ mib: 8, indexName }));
    bench.put("key:0");
    const smallest = bench.check().shape;
    let count = 0;
    for (const slots of [smallest.slots, 2 * smallest.slots]) {
      const before = bench.check().nodes;
      count = fillUntilGrown(bench, count + 1);
      assert.ok(count / slots >= least && count / slots <= most, `${count} keys in ${slots} slots`);
      const { nodes, shape } = bench.check();
      const top = before.slice(1 + (before.length - 1) / 3);
      assert.equal(shape.slots, 2 * slots);
      if (indexName === "level") assert.deepEqual(nodes.slice(1, 1 + top.length), top);
    }
    for (const key of keysUpTo(count + 1).slice(100)) bench.remove(key);
    assert.equal(bench.check().shape.slots, 4 * smallest.slots);
    bench.put("one more");
    assert.deepEqual(bench.check().shape, { ...smallest, leaves: 101 });
  });

  test(`on ${indexName}, a kill at any store of a move or a rehash leaks nothing and revives no key`, async () => {
    const pool = await miniature(indexName);
    const keys = keysUpTo(30);
    const medium = mortal(pool.medium);
    const [bytes, empty] = [new Uint8Array(pool.buffer), new Uint8Array(pool.buffer.slice(0, 65_536))];
    const fillAndEmpty = (bench) => {
      for (const key of keys) bench.put(key);
      for (const key of keys) bench.remove(key);
    };
    for (let stores = 0, wasKilled = true; wasKilled; stores += 7) {
      bytes.set(empty);
      const doomed = new IndexBench(pool, medium);
      medium.storesLeft = stores;
      try {
        fillAndEmpty(doomed);
        wasKilled = false;
      } catch (error) {
        if (!(error instanceof Killed)) throw error;
      }
      medium.storesLeft = Number.POSITIVE_INFINITY;
      const bench = new IndexBench(pool, medium);
      bench.put("last");
      for (const key of [...keys, "last"]) {
        bench.remove(key);
        assert.equal(bench.find(key), undefined);
      }
      assert.deepEqual(usageOf(bench.heap.metadata), NOTHING);
    }
  });

  test(`a scan of ${indexName} gives each key once beside removals, and starts again after a rehash`, async () => {
    const bench = new IndexBench(await miniature(indexName));
    bench.put("key:0");
    let count = 0;
    while (count < 400) count = fillUntilGrown(bench, count + 1);
    const keys = keysUpTo(2 * count - 40);
    for (const key of keys) bench.put(key);
    const [doomed, seen] = [keys.splice(count), []];
    const visit = (leaf) => seen.push(bench.keyOf(leaf));
    for (let cursor = Buffer.alloc(0); cursor; cursor = bench.index.scan(cursor, 5, visit)) {
      for (const key of doomed.splice(0, 5)) bench.remove(key);
    }
    assert.deepEqual(seen.filter((key) => keys.includes(key)).sort(), keys.toSorted());

    const cursor = bench.index.scan(Buffer.alloc(0), 200, visit);
    fillUntilGrown(bench, count);
    assert.deepEqual(bench.scan(cursor.toString("latin1")), bench.scan());
  });

  test(`in a full pool, ${indexName} evicts to grow, once for each size`, async () => {
    const pool = await MemoryPool.create({ mib: 2, indexName });
    const cache = pool.open();
    for (let nth = 0; nth < 1500; nth++) cache.set(`large:${nth}`, "v".repeat(2000));
    const { tables } = cache.store.parts.items.index;
    const request = tables.request.bind(tables);
    const shortOrders = [];
    tables.request = (order) => {
      const shortage = request(order);
      if (shortage?.count > 1) shortOrders.push(order);
      return shortage;
    };
    for (const key of keysUpTo(40_000)) assert.equal(cache.set(key, "v"), "stored");
    assert.ok(shortOrders.length > 1 && pool.check().leaves > 20_000);
    assert.deepEqual(shortOrders, [...new Set(shortOrders)]);
  });

  test(`with evictions off, ${indexName} refuses a key that it cannot grow for, and goes on`, async () => {
    const pool = await MemoryPool.create({ mib: 2, indexName });
    const cache = pool.open({ evicts: false });
    let pages = 0;
    while (cache.set(`page:${pages}`, "v".repeat(16_000)) === "stored") pages++;
    // Each refusal frees one page. That is enough for an item, but a table needs several.
    let mostRefusals = 0;
    for (const key of keysUpTo(9000)) {
      for (let refusals = 1; cache.set(key, "v") !== "stored"; refusals++) {
        mostRefusals = Math.max(mostRefusals, refusals);
        assert.ok(cache.delete(`page:${--pages}`));
        if (key !== "key:0") assert.equal(cache.set("key:0", "w"), "stored");
      }
    }
    assert.ok(mostRefusals > 1, `${mostRefusals} refusals`);
    assert.equal(pool.check().leaves, 9000 + pages);
  });
}

for (const indexName of ["level", "cuckoo", "linear"]) {
  test(`on ${indexName}, a key that moves is always found, and readers are told before its old slot is cleared`, async () => {
    const pool = await miniature(indexName);
    const medium = Object.create(pool.medium);
    const [writer, reader] = [new IndexBench(pool, medium), new IndexBench(pool)];
    const versions = writer.heap.observer;
    const steady = new Map();
    let [noted, moves] = [0, 0];
    medium.commit32 = (...store) => {
      noted = versions.sequence();
      pool.medium.commit32(...store);
    };
    medium.commit64 = (block, ...rest) => {
      pool.medium.commit64(block, ...rest);
      if (block === 0) return;
      moves++;
      assert.ok(!versions.isLookupValid(noted, 0));
      for (const [key, leaf] of steady) assert.equal(reader.find(key), leaf);
    };
    for (const key of keysUpTo(200)) steady.set(key, writer.put(key));
    for (const key of keysUpTo(200)) assert.ok(steady.delete(key) && writer.remove(key));
    assert.ok(moves > 5, `${moves} moves`);
  });
}

test("a table grows although that takes most of the pool, and the clock hand goes all the way round", async () => {
  const pool = await MemoryPool.create({ mib: 2, indexName: "linear" });
  const cache = pool.open();
  for (let nth = 0; nth < 60_000; nth++) cache.set(`k${nth}`, "v");
  const { slots } = pool.check().index;
  cache.store.parts.items.index.scheme.loadMax = 0.5;
  assert.deepEqual([cache.set("one more", "v"), pool.check().index.slots], ["stored", 2 * slots]);
});

test("delete_prefix takes one step where a new key could make it miss an old one", async () => {
  const cache = (await MemoryPool.create({ indexName: "cuckoo" })).open();
  for (const key of keysUpTo(1000)) cache.set(key, "v");
  const deletion = cache.store.ranges.deleteAll({ prefix: Buffer.from("key:") });
  deletion.next();
  assert.deepEqual([cache.items, deletion.next()], [0, { done: true, value: 1000 }]);
});

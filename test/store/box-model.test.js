import assert from "node:assert/strict";
import { test } from "node:test";
import { DEFAULT_INDEX, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { Counter } from "../../dist/metrics/counters.js";
import { SERVER_BOX_KIND } from "../../dist/store/boxes/kind.js";
import { anyBox, anyQuery, Changes, everywhere, plainBox, REBALANCINGS, scan } from "../support/boxes.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";
import { contentOf, Model, randomBoxOperation } from "../support/model.js";
import { Random, SEED } from "../support/random.js";
import { rounds } from "../support/rounds.js";

const NO_BOXES = { boxes: 0, nodes: 0, nodeBytes: 0 };
const keysOf = (count) => Array.from({ length: count }, (_, nth) => `k${nth}`);
const boxesOf = (target, keys) => new Map(keys.map((key) => [key, target.box(key)]).filter(([, box]) => box));
const bytesByUse = ({ store }) => store.gauges.bytesByUse(store.usage());

const VARIANTS = [
  ...RECOMMENDED_NAMES.map((indexName, nth) => ({ indexName, dimensions: [2, 1, 3, 9][nth % 4], capacity: 6 + nth })),
  ...[2, 9].map((dimensions) => ({ indexName: DEFAULT_INDEX, dimensions, capacity: SERVER_BOX_KIND.capacity })),
];

for (const [nth, { indexName, dimensions, capacity }] of VARIANTS.entries()) {
  const rebalancing = REBALANCINGS[(nth + SEED) % 2];
  const variant = `${rebalancing.name} of ${capacity} entries in ${dimensions} dimensions beside ${indexName}`;
  test(`${variant} agrees with a model, across restarts (seed ${SEED})`, async () => {
    const random = new Random();
    const keys = keysOf(400);
    const pool = await MemoryPool.create({ indexName, boxKind: { capacity, rebalancing }, boxDimensions: dimensions });
    let cache = pool.open();
    const model = new Model(cache.now);
    for (let step = 1; step <= 1000 * rounds(6); step++) {
      const operation = randomBoxOperation(random, cache, keys, [0, 30, 254, 255], () => anyBox(random, dimensions));
      assert.equal(operation(cache), operation(model), `step ${step}`);
      if (step % 50 !== 0) continue;
      const query = anyQuery(random, dimensions);
      assert.deepEqual(cache.search(query, 1 + random.below(50)).sort(), scan(boxesOf(model, keys), query));
      if (step % 1000 !== 0) continue;
      cache = pool.open();
      cache.store.background.setClock(model.now);
      assert.deepEqual(boxesOf(cache, keys), boxesOf(model, keys));
      for (const key of keys) assert.deepEqual(contentOf(cache.item(key)), contentOf(model.item(key)));
      cache.sweepAll();
      assert.equal(pool.check().boxes ?? 0, boxesOf(model, keys).size);
    }
  });
}

for (const rebalancing of REBALANCINGS) {
  const { name } = rebalancing;

  test(`with ${name}, a box follows its item through eviction and compaction (seed ${SEED})`, async () => {
    const random = new Random();
    const changes = new Changes(rebalancing);
    const pool = await MemoryPool.create({
      mib: 2,
      indexName: DEFAULT_INDEX,
      boxKind: { capacity: 6, rebalancing: changes.rebalancing },
    });
    const cache = pool.open();
    const keys = keysOf(4000);
    const boxes = new Map();
    for (let step = 1; step <= 12_000; step++) {
      const key = random.pick(keys);
      if (!cache.item(key) || random.chance(0.5))
        cache.set(key, "v".repeat(random.below(step % 200 === 0 ? 400_000 : step & 2048 ? 100 : 3000)));
      boxes.set(key, plainBox(random, 2));
      assert.equal(cache.setBox(key, boxes.get(key)), "stored");
      if (step % 2000 !== 0) continue;
      const kept = new Map([...boxes].filter(([each]) => cache.item(each)));
      assert.deepEqual(boxesOf(cache, keys), kept);
      assert.deepEqual(cache.search(everywhere(2)).sort(), [...kept.keys()].sort());
      assert.equal(pool.check().boxes, kept.size);
    }
    assert.ok(cache.evictions > 1000 && cache.count(Counter.blocksMoved) > 100);
    assert.deepEqual(changes.missing(["relocation", "inner merge"]), []);
    cache.flush();
    cache.sweepAll();
    const { items, index, boxes: tree, slack } = bytesByUse(cache);
    assert.deepEqual({ items, index, tree, slack }, { items: 0, index: 0, tree: 0, slack: 0 });
  });

  test(`with ${name} and evictions off, a refused box changes nothing, and any can be deleted (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await MemoryPool.create({ mib: 2, indexName: DEFAULT_INDEX, boxKind: { capacity: 6, rebalancing } });
    const cache = pool.open({ evicts: false });
    const keys = keysOf(3000).filter((key) => cache.set(key, key.padEnd(300)) === "stored");
    const boxes = new Map();
    let refusals = 0;
    for (let step = 0; refusals < 100; step++) {
      assert.ok(step < 50_000, "the pool never fills");
      const [key, box] = [random.pick(keys), plainBox(random, 2)];
      cache.set(`filler${step}`, "f".repeat(300));
      const before = cache.item(key);
      if (cache.setBox(key, box) === "stored") boxes.set(key, box);
      else refusals++;
      assert.deepEqual([cache.item(key), cache.box(key)], [before, boxes.get(key)]);
    }
    assert.deepEqual([cache.count(Counter.noMemory) >= refusals, cache.evictions], [true, 0]);
    assert.deepEqual(cache.search(everywhere(2)).sort(), [...boxes.keys()].sort());
    assert.equal(pool.check().boxes, boxes.size);
    for (const key of boxes.keys()) {
      assert.ok(cache.deleteBox(key));
      while (cache.set(`more${refusals++}`, "f".repeat(300)) === "stored");
    }
    assert.deepEqual(cache.store.gauges.boxUsage(), NO_BOXES);
    assert.ok(keys.every((key) => cache.get(key) === key.padEnd(300)));
    pool.check();
  });

  test(`with ${name}, a store goes on working through kill after kill (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await MemoryPool.create({ mib: 2, indexName: DEFAULT_INDEX, boxKind: { capacity: 6, rebalancing } });
    const medium = mortal(pool.medium);
    const keys = keysOf(80);
    for (let round = 0; round < 400; round++) {
      medium.storesLeft = random.below(random.pick([30, 2000]));
      assert.throws(() => {
        for (const cache = pool.open({}, medium); ; ) {
          const key = random.pick(keys);
          cache.write("add", key, "");
          cache.setBox(key, plainBox(random, 2));
          if (round % 40 >= 20) for (const each of [key, random.pick(keys)]) cache.delete(each);
        }
      }, Killed);
      if (round % 2 === 0) continue;
      const cache = pool.open();
      const query = plainBox(random, 2, 80);
      assert.deepEqual(cache.search(query).sort(), scan(boxesOf(cache, keys), query));
      pool.check();
    }
  });
}

test("a cache without boxes spends no byte on them, before the first and after the last", async () => {
  const cache = (await MemoryPool.create({ indexName: DEFAULT_INDEX })).open();
  const keys = keysOf(500);
  for (const key of keys) cache.set(key, "12345678");
  const plain = bytesByUse(cache);
  assert.deepEqual([cache.search(everywhere(2)), cache.box("k0"), cache.deleteBox("k0")], [[], undefined, false]);
  assert.deepEqual([plain.items, plain.boxes, cache.store.gauges.boxUsage()], [32 * keys.length, 0, NO_BOXES]);
  for (const [nth, key] of keys.entries()) cache.setBox(key, [nth, 0, nth, 0]);
  assert.ok(bytesByUse(cache).boxes > 0);
  for (const key of keys) cache.set(key, "12345678");
  assert.deepEqual(bytesByUse(cache), plain);
});

test("a box keeps the sign of its zeros, and leaves its item's CAS id alone", async () => {
  const cache = (await MemoryPool.create({ indexName: DEFAULT_INDEX })).open();
  cache.set("key", "value", { flags: 7, exptime: 100 });
  const item = cache.item("key");
  for (const zero of [0, -0, 0]) {
    cache.setBox("key", [zero, zero, zero, zero]);
    assert.deepEqual([cache.box("key"), cache.item("key")], [[zero, zero, zero, zero], item]);
    assert.deepEqual(cache.search([-zero, -zero, -zero, -zero]), ["key"]);
  }
  cache.deleteBox("key");
  assert.deepEqual(cache.item("key"), item);
});

test("other dimensions are refused while there is a box, and accepted after", async () => {
  const pool = await MemoryPool.create({ indexName: DEFAULT_INDEX });
  const cache = pool.open();
  for (const key of "ab") cache.set(key, "");
  cache.setBox("a", [1, 1, 2, 2]);
  assert.equal(cache.setBox("b", [1, 2]), "notStored");
  cache.deleteBox("a");
  assert.deepEqual([cache.setBox("b", [1, 2]), cache.search([2, 3])], ["stored", ["b"]]);
  assert.equal(pool.check().boxTree.dimensions, 1);
});

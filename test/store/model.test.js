import assert from "node:assert/strict";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { Counter } from "../../dist/metrics/counters.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { keySets } from "../support/keys.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";
import { contentOf, Model, randomOperation } from "../support/model.js";
import { Random, SEED } from "../support/random.js";

const SIZES = [0, 1, 3, 30, 30, 159, 160, 254, 255, 256, 1000];
const LARGE_SIZES = [...SIZES, 3000, 9000, 20_000, 70_000, 300_000];

function someKeys(random, count) {
  const all = keySets(random)["all of these together"];
  return [...new Set(Array.from({ length: count }, () => random.pick(all)))];
}

function reopen(pool, now, options, medium) {
  const cache = pool.open(options, medium);
  cache.wait(now - cache.now);
  return cache;
}

for (const indexName of sampledNames(2)) {
  test(`the store on ${indexName} agrees with a model, across restarts (seed ${SEED})`, async () => {
    const random = new Random();
    const keys = someKeys(random, 150);
    const pool = await MemoryPool.create({ mib: 32, indexName });
    let cache = pool.open();
    const model = new Model(cache.now);
    for (let step = 1; step <= roundsFor(indexName, 30_000); step++) {
      const operation = randomOperation(random, cache, keys, step % 8 ? SIZES : LARGE_SIZES);
      assert.equal(operation(cache), operation(model), `step ${step}`);
      if (step % 500 !== 0) continue;
      cache = reopen(pool, cache.now);
      for (const key of keys) assert.deepEqual(contentOf(cache.item(key)), model.item(key));
      cache.sweepAll();
      assert.equal(pool.check().leaves, keys.filter((key) => model.item(key)).length);
    }
  });
}

for (const indexName of sampledNames(0)) {
  test(`a full store on ${indexName} may forget, but never lies and never refuses (seed ${SEED})`, async () => {
    const random = new Random();
    const keys = someKeys(random, 1500);
    const pool = await MemoryPool.create({ mib: 2, indexName });
    const cache = pool.open();
    const values = new Map();
    for (let step = 1; step <= 20_000; step++) {
      const key = random.pick(keys);
      assert.ok([undefined, values.get(key)].includes(cache.get(key)), `step ${step}`);
      values.set(key, random.bytes(random.below(random.pick(step % 20 ? SIZES : [...LARGE_SIZES, 1_000_000]))));
      assert.equal(cache.set(key, values.get(key)), "stored");
      assert.ok(cache.get(key) === values.get(key));
      if (step % 500 === 0) assert.equal(pool.check().leaves, cache.items);
    }
    assert.ok(cache.evictions > 1000 && cache.count(Counter.blocksMoved) > 100);
  });
}

for (const indexName of sampledNames(1)) {
  test(`on ${indexName}, a kill before any store leaves the state before or after (seed ${SEED})`, async () => {
    const random = new Random();
    const keys = someKeys(random, 20);
    const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
    const medium = mortal(pool.medium);
    let cache = pool.open({}, medium);
    let model = new Model(cache.now);
    const casIds = new Map();
    for (let round = 0; round < roundsFor(indexName, 2000); round++) {
      let after;
      medium.storesLeft = random.below(300);
      assert.throws(() => {
        for (;;) {
          const operation = randomOperation(random, cache, keys, SIZES);
          after = model.clone();
          const expected = operation(after);
          assert.equal(operation(cache), expected);
          model = after;
        }
      }, Killed);
      medium.storesLeft = Number.POSITIVE_INFINITY;
      model.wait(after.now - model.now);
      cache = reopen(pool, after.now, {}, medium);
      const items = keys.map((key) => cache.item(key));
      model = [model, after].find((state) =>
        isDeepStrictEqual(
          items.map(contentOf),
          keys.map((key) => state.item(key)),
        ),
      );
      assert.ok(model, `round ${round}`);
      // A scheduled flush shows in no item yet, so both sides drop it.
      for (const target of [cache, model]) target.flush(1_000_000);
      assert.equal(pool.check().leaves, cache.items);
      for (const [nth, item] of items.entries()) {
        if (!item) continue;
        assert.equal(casIds.get(item.casId) ?? keys[nth] + item.value, keys[nth] + item.value, "a CAS id repeats");
        casIds.set(item.casId, keys[nth] + item.value);
      }
    }
  });
}

for (const indexName of sampledNames(3)) {
  test(`on ${indexName}, a kill while making room loses nothing with evictions off (seed ${SEED})`, async () => {
    const random = new Random();
    const keys = someKeys(random, 600);
    const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
    const medium = mortal(pool.medium);
    const values = new Map();
    let moved = 0;
    for (let round = 0; round < roundsFor(indexName, 400); round++) {
      medium.storesLeft = Number.POSITIVE_INFINITY;
      const cache = pool.open({ evicts: false }, medium);
      let key;
      let value;
      medium.storesLeft = random.below(4000);
      assert.throws(() => {
        for (;;) {
          key = random.pick(keys);
          value = random.bytes(
            random.pick(
              [
                [900, 2000],
                [5000, 30_000],
                [100, 90_000],
              ][(round >> 5) % 3],
            ),
          );
          if (cache.set(key, value) === "stored") values.set(key, value);
          else {
            value = undefined;
            cache.delete(key);
            values.delete(key);
          }
        }
      }, Killed);
      moved += cache.count(Counter.blocksMoved);
      const recovered = pool.open();
      if (recovered.get(key) === value) values.set(key, value);
      for (const each of keys) assert.ok(recovered.get(each) === values.get(each), `round ${round}`);
      pool.check();
    }
    assert.ok(moved > roundsFor(indexName, 100));
  });
}

// One suite for every index in the registry.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { BATCH_MAX_KEYS } from "../../dist/indexes/index.js";
import { INDEX_NAMES } from "../../dist/indexes/registry.js";
import { usageOf } from "../../dist/pmem/heap/usage.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { IndexBench } from "../support/index-bench.js";
import { keySets } from "../support/keys.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

/** A key close to one of the set, which is mostly absent. */
function nearMiss(random, keys) {
  const key = random.pick(keys);
  const at = random.below(key.length);
  const flipped = String.fromCharCode(key.charCodeAt(at) ^ (1 << random.below(8)));
  return random.pick([key.slice(0, at + 1), `${key}\0`.slice(0, 250), key.slice(0, at) + flipped + key.slice(at + 1)]);
}

function expectScans(bench, isOrdered, model, random, keys) {
  const sorted = [...model.keys()].sort();
  const scanned = bench.scan("", 1 + random.below(40));
  assert.deepEqual(isOrdered ? scanned : scanned.sort(), sorted);
  for (let nth = 0; isOrdered && nth < 20; nth++) {
    const from = random.chance(0.3) ? random.pick(keys) : nearMiss(random, keys);
    const page = [];
    const cursor = bench.index.scan(Buffer.from(from, "latin1"), 3, (leaf) => page.push(bench.keyOf(leaf)));
    const expected = sorted.filter((key) => key >= from);
    assert.deepEqual([page, cursor === undefined], [expected.slice(0, 3), expected.length <= 3]);
  }
}

for (const indexName of INDEX_NAMES) {
  describe(`${indexName} (seed ${SEED})`, () => {
    for (const [turn, [name, keys]] of Object.entries(keySets(new Random())).entries()) {
      if (!sampledNames(turn).includes(indexName) && name !== "all of these together") continue;
      test(`agrees with a map on ${name}, and gives all its space back`, async () => {
        const random = new Random();
        const pool = await MemoryPool.create({ mib: 8, indexName, isMiniature: true });
        const bench = new IndexBench(pool);
        const model = new Map();
        // The index grows, shrinks to almost nothing, and grows again.
        for (const putShare of [0.9, 0.5, 0.05, 0.05, 0.7]) {
          for (let step = 0; step < 2 * keys.length + 200; step++) {
            const key = random.chance(0.05) ? nearMiss(random, keys) : random.pick(keys);
            // Whatever was warmed, however long ago, must change no answer.
            if (step % 5 === 0)
              bench.index.prefetch([Slice.of(random.chance(0.7) ? key : random.pick(keys))], 1, new Int32Array(1));
            if (random.chance(putShare)) model.set(key, bench.put(key));
            else assert.equal(bench.remove(key), model.delete(key));
            const probe = random.chance(0.5) ? key : nearMiss(random, keys);
            assert.equal(bench.find(probe), model.get(probe));
          }
          for (const node of bench.check().nodes) if (random.chance(0.3)) bench.relocate(node);
          assert.equal(bench.check().shape.leaves, model.size);
          for (const [key, leaf] of model) assert.equal(bench.find(key), leaf);
          expectScans(bench, pool.indexKind.isOrdered, model, random, keys);
        }
        for (const key of model.keys()) assert.ok(bench.remove(key));
        assert.deepEqual(usageOf(bench.heap.metadata), { leaves: 0, leafBytes: 0, nodes: 0, nodeBytes: 0 });
      });
    }

    test("an insertion between any two loads of a reader hides no other key", async () => {
      for (let loads = 0, interfered = true; interfered; loads++) {
        const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
        const writer = new IndexBench(pool);
        const [, steady] = ["ka", "k\0", "kb"].map((key) => writer.put(key));
        writer.remove("ka");
        const medium = Object.create(pool.medium);
        const reader = new IndexBench(pool, medium);
        const nodeVersion = writer.heap.observer.nodeVersion();
        let loadsLeft = loads;
        medium.load32 = (...place) => {
          if (loadsLeft-- === 0) writer.put("kc");
          return pool.medium.load32(...place);
        };
        assert.ok(reader.find("k\0") === steady || writer.heap.observer.nodeVersion() !== nodeVersion);
        interfered = loadsLeft < 0;
      }
    });

    test("warming a batch of keys arrives at their leaves", async () => {
      const random = new Random();
      const keys = keySets(random)["all of these together"];
      const bench = new IndexBench(await MemoryPool.create({ indexName, isMiniature: true }));
      for (const key of keys) bench.put(key);
      const batch = Array.from({ length: BATCH_MAX_KEYS }, () => random.pick(keys));
      const leaves = new Int32Array(BATCH_MAX_KEYS);
      bench.index.prefetch(batch.map(Slice.of), batch.length, leaves);
      assert.deepEqual(
        [...leaves],
        batch.map((key) => bench.find(key)),
      );
    });

    test("a kill before any store leaves an operation done or not done", async () => {
      const random = new Random();
      const all = keySets(random)["all of these together"];
      const keys = Array.from({ length: 80 }, () => random.pick(all));
      const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
      const medium = mortal(pool.medium);
      const model = new Set();
      let bench = new IndexBench(pool, medium);
      for (let round = 0; round < roundsFor(indexName, 2000); round++) {
        let key;
        medium.storesLeft = random.below(200);
        assert.throws(() => {
          for (;;) {
            key = random.pick(keys);
            if (random.chance(0.5)) model.add(bench.put(key) && key);
            else model.delete(bench.remove(key) && key);
          }
        }, Killed);
        medium.storesLeft = Number.POSITIVE_INFINITY;
        bench = new IndexBench(pool, medium);
        model[bench.find(key) ? "add" : "delete"](key);
        assert.equal(bench.check().shape.leaves, model.size);
        assert.ok([...model].every((present) => bench.find(present)));
        if (round % 10 === 0) expectScans(bench, pool.indexKind.isOrdered, model, random, keys);
      }
    });
  });
}

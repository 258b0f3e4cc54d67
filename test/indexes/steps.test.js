// What one operation does under the writers' lock, counted in the words that it loads and stores.
import assert from "node:assert/strict";
import { test } from "node:test";
import { RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { IndexBench } from "../support/index-bench.js";
import { MemoryPool } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const KEYS = 20_000;
const SCAN_LIMIT = 16;
const STEPS_MAX = 8000;

async function counted(options) {
  const pool = await MemoryPool.create(options);
  const medium = Object.create(pool.medium);
  let steps = 0;
  for (const name of ["load32", "store32"]) {
    medium[name] = (block, at, value) => {
      steps++;
      return pool.medium[name](block, at, value);
    };
  }
  const stepsOf = (action) => {
    steps = 0;
    action();
    return steps;
  };
  const worstOf = (keys, action) =>
    keys.reduce(
      (most, key) =>
        Math.max(
          most,
          stepsOf(() => action(key)),
        ),
      0,
    );
  const bench = new IndexBench(pool, medium);
  const worstOfScan = () => {
    let most = 0;
    for (let cursor = Buffer.alloc(0); cursor !== undefined; most = Math.max(most, steps)) {
      steps = 0;
      cursor = bench.index.scan(cursor, SCAN_LIMIT, () => {});
    }
    return most;
  };
  return { bench, worstOf, worstOfScan };
}

const keysOf = (count, random = new Random()) => Array.from({ length: count }, (_, nth) => `${random.uint32()}:${nth}`);

for (const indexName of RECOMMENDED_NAMES.filter((name) => !name.startsWith("cceh"))) {
  test(`no insertion, removal or step of a scan of ${indexName} passes over its keys (seed ${SEED})`, async () => {
    const { bench, worstOf, worstOfScan } = await counted({ mib: 8, indexName });
    const keys = keysOf(KEYS);
    const worst = [worstOf(keys, (key) => bench.put(key)), worstOfScan(), worstOf(keys, (key) => bench.remove(key))];
    assert.ok(Math.max(...worst) < STEPS_MAX, `${worst}`);
  });
}

test(`removals from CCEH, and a scan of what they leave, cost no more in a larger directory (seed ${SEED})`, async () => {
  const worstWith = async (globalDepth) => {
    const { bench, worstOf, worstOfScan } = await counted({ mib: 32, indexName: "cceh", isMiniature: true });
    const keys = keysOf(4000);
    for (const key of keys) bench.put(key);
    assert.equal(bench.index.directory.request(globalDepth), undefined);
    bench.index.directory.rebuild(globalDepth);
    const removal = worstOf(keys.slice(1), (key) => bench.remove(key));
    assert.deepEqual(bench.scan(), [keys[0]]);
    return { removal, scan: worstOfScan() };
  };
  const [small, large] = [await worstWith(18), await worstWith(20)];
  assert.ok(large.removal < 1.5 * small.removal, `${small.removal} steps, and then ${large.removal}`);
  assert.ok(large.scan < 1.5 * small.scan, `${small.scan} steps, and then ${large.scan}`);
});

test("doubling CCEH's directory loads and stores each word of the new one once, and reads no segment", async () => {
  const { bench, worstOf } = await counted({ mib: 8, indexName: "cceh" });
  for (const key of keysOf(4000)) bench.put(key);
  const { directory } = bench.index;
  directory.request(12);
  assert.ok(worstOf([12], (depth) => directory.rebuild(depth)) < 4 * 2 ** 12 + 100);
});

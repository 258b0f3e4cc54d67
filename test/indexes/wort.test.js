import assert from "node:assert/strict";
import { test } from "node:test";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { Node } from "../../dist/indexes/wort/node.js";
import { IndexBench } from "../support/index-bench.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";

async function treeOf(keys) {
  const pool = await MemoryPool.create({ mib: 2, indexName: "wort" });
  const medium = mortal(pool.medium);
  const bench = new IndexBench(pool, medium);
  for (const key of keys) bench.put(key);
  return { pool, medium, bench };
}

/** Kills `operation` at each of its stores in turn, and returns the trees that come back with a stale header. */
async function staleTrees(keys, operation) {
  const stale = [];
  for (let stores = 0; ; stores++) {
    const { pool, medium, bench } = await treeOf(keys);
    medium.storesLeft = stores;
    try {
      operation(bench);
      return stale;
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
    }
    const recovered = new IndexBench(pool);
    if (recovered.check().shape.staleHeaders > 0) stale.push({ pool, bench: recovered });
  }
}

const CASES = {
  split: [["prefix:a", "prefix:b"], (bench) => bench.put("pressed")],
  merge: [["prefix:a", "prefix:b", "pressed"], (bench) => bench.remove("pressed")],
};

for (const [name, [keys, operation]] of Object.entries(CASES)) {
  test(`a crash within a ${name} leaves a stale header, which readers cope with and an insertion repairs`, async () => {
    const trees = await staleTrees(keys, operation);
    assert.ok(trees.length > 0);
    for (const { pool, bench } of trees) {
      const before = Buffer.from(pool.buffer.slice(0));
      assert.deepEqual(
        ["prefix:a", "prefix:b", "pXefix:a"].map((key) => Boolean(bench.find(key))),
        [true, true, false],
      );
      assert.deepEqual(bench.scan("pa"), ["prefix:a", "prefix:b"]);
      assert.deepEqual(bench.scan("pzefix:a"), []);
      assert.ok(before.equals(Buffer.from(pool.buffer)), "a reader wrote");
      // It differs from the others only in the part of the prefix that the stale header has lost.
      bench.put("pXefix:c");
      assert.equal(bench.check().shape.staleHeaders, 0);
      assert.deepEqual(bench.scan(), ["pXefix:c", "prefix:a", "prefix:b"]);
    }
  });
}

test("path compression keeps two long keys in one node, and dense keys fill theirs", async () => {
  const long = await treeOf(["a", "b"].map((last) => "k".repeat(249) + last));
  assert.equal(long.bench.check().shape.nodes, 1);
  const dense = await treeOf(Array.from({ length: 4096 }, (_, nth) => String.fromCharCode(nth >> 8, nth & 255)));
  assert.equal(dense.bench.check().shape.nodes, 1 + 16 + 256);
});

test("check notices every flipped bit of a node", async () => {
  const { pool, bench } = await treeOf(["ab", "abc", "abd", "ax", "b"]);
  const bytes = new Uint8Array(pool.buffer);
  for (const node of bench.check().nodes) {
    for (let bit = 0; bit < 8 * Node.bytes; bit++) {
      bytes[8 * node + (bit >> 3)] ^= 1 << (bit & 7);
      assert.throws(() => bench.check(), DamagedPoolError, `bit ${bit}`);
      bytes[8 * node + (bit >> 3)] ^= 1 << (bit & 7);
    }
  }
});

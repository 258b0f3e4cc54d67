// x64 cannot show a missing barrier. So these tests watch where the barriers fall among the accesses to the pool.
import assert from "node:assert/strict";
import { test } from "node:test";
import { pretend } from "../support/pretend.js";

pretend({ v8: "99.0.0" });
const { Field } = await import("../../dist/indexes/art/nodes.js");
const { Bitmapped } = await import("../../dist/indexes/baselines/btree/bitmap-nodes.js");
const { rootOf } = await import("../../dist/indexes/baselines/btree/node.js");
const { Slotted } = await import("../../dist/indexes/baselines/btree/slotted-nodes.js");
const { Region } = await import("../../dist/pmem/layout.js");
const { IndexBench } = await import("../support/index-bench.js");
const { MemoryPool } = await import("../support/memory-pool.js");

const BARRIER = { name: "barrier" };

/** An index with two keys, and a function that lists what an action does to its pool. */
async function watched(t, indexName) {
  const pool = await MemoryPool.create({ mib: 2, indexName });
  const medium = Object.create(pool.medium);
  const bench = new IndexBench(pool, medium);
  const leaf = ["a", "b"].map((key) => bench.put(key))[1];
  const accesses = [];
  for (const name of ["load32", "loadFixed", "store32"]) {
    medium[name] = (...args) => {
      const value = pool.medium[name](...args) ?? args[2];
      accesses.push(name === "loadFixed" ? { name, at: args[0], value } : { name, block: args[0], at: args[1], value });
      return value;
    };
  }
  t.mock.method(Atomics, "store", () => accesses.push(BARRIER));
  const trace = (action) => {
    accesses.length = 0;
    action();
    return accesses;
  };
  return { bench, leaf, trace, medium: pool.medium };
}

function expectBarrierBefore(accesses, isAccess) {
  const nth = accesses.findIndex(isAccess);
  assert.ok(nth > 0, "there is no such access");
  assert.equal(accesses[nth - 1], BARRIER);
}

test("a reader of a NODE4 has a barrier between the slot word and the child", async (t) => {
  const { bench, trace } = await watched(t, "woart");
  const accesses = trace(() => bench.find("b"));
  expectBarrierBefore(accesses, ({ at, value }) => at > Field.table && value < 0);
});

test("a reader of CCEH has barriers after the mark of a change, and between a hash and its leaf", async (t) => {
  const { bench, leaf, trace } = await watched(t, "cceh");
  const accesses = trace(() => bench.find("b"));
  assert.equal(accesses[accesses.findIndex(({ at }) => at === Region.indexRoot + 4) + 1], BARRIER);
  expectBarrierBefore(accesses, ({ value }) => value === leaf);
});

test("a writer of CCEH has a barrier between clearing a slot's leaf and storing its hash", async (t) => {
  const { bench, trace } = await watched(t, "cceh");
  const [, segment] = bench.check().nodes;
  const accesses = trace(() => bench.put("c"));
  expectBarrierBefore(accesses, ({ name, block, at }) => name === "store32" && block === segment && at % 8 === 0);
});

test("a reader of a wB+Tree's stale node has a barrier between the bitmap and an entry", async (t) => {
  const { bench, trace, medium } = await watched(t, "wbtree");
  medium.store32(rootOf(medium), Slotted.version, 1);
  const accesses = trace(() => bench.find("b"));
  expectBarrierBefore(accesses, ({ name, at }) => name === "load32" && at === Bitmapped.entries);
});

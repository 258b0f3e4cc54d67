// What is special to the wB+Tree, the NVTree and the FPTree.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Anchor } from "../../dist/indexes/baselines/btree/node.js";
import { Slotted } from "../../dist/indexes/baselines/btree/slotted-nodes.js";
import { Slice } from "../../dist/pmem/bytes.js";
import { usageOf } from "../../dist/pmem/heap/usage.js";
import { Size } from "../../dist/pmem/layout.js";
import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";
import { BTREE_NAMES } from "../support/baselines.js";
import { IndexBench } from "../support/index-bench.js";
import { Killed, MemoryPool } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const range = (count, make) => Array.from({ length: count }, (_, nth) => make(nth));
/** They share their heads, so that each comparison needs a leaf or a separator. */
const longKey = (nth) => `a long prefix:${1000 + nth}`;
const bytesOf = (pool, { heap }, block) => {
  const start = block << pool.geometry.unitShift;
  const bytes = heap.classOfBlock(block).blockBytes || heap.ledger.pagesIn(pool.geometry.pageOf(block)) * Size.page;
  return new Uint8Array(pool.buffer, start, bytes);
};

/** Tells `watch` the name and the arguments of each of these calls, before it is made. */
function watched(medium, names, watch) {
  const wrapper = Object.create(medium);
  for (const name of names) {
    wrapper[name] = (...args) => {
      watch(name, args);
      return medium[name](...args);
    };
  }
  return wrapper;
}

for (const [indexName, lines] of Object.entries({ wbtree: 4, nvtree: 2, fptree: 2 })) {
  test(`an insertion into a node of ${indexName} flushes ${lines} of its lines`, async () => {
    const pool = await MemoryPool.create({ indexName });
    const flushed = [];
    const medium = watched(pool.medium, ["flush"], (_, [block, at, length]) => {
      for (let line = at >> 6; line <= (at + length - 1) >> 6; line++) flushed.push(block);
    });
    const bench = new IndexBench(pool, medium);
    bench.put("first");
    flushed.length = 0;
    for (let nth = 0; nth < 50; nth++) bench.put(`${nth}`);
    const [node] = bench.check().nodes;
    assert.equal(flushed.filter((block) => block === node).length, 50 * lines);
  });
}

for (const indexName of BTREE_NAMES) {
  test(`${indexName} with nodes of full size grows to three levels, and back to nothing (seed ${SEED})`, async () => {
    const random = new Random();
    const bench = new IndexBench(await MemoryPool.create({ mib: 8, indexName }));
    const keys = [...new Set(range(14_000, () => random.bytes(8)))];
    for (const key of keys) bench.put(key);
    assert.equal(bench.check().shape.leafDepthMax, 3);
    for (const key of keys.splice(1000)) assert.ok(bench.remove(key));
    assert.ok(bench.check().shape.leafNodes < 1000 / 10);
    assert.deepEqual(bench.scan(), keys.toSorted());
    bench.index.parts.leaves.hasKey = bench.index.parts.leaves.keyOf = () => assert.fail("a short key was fetched");
    for (const key of keys) assert.ok(bench.find(key) && bench.remove(key));
    assert.equal(usageOf(bench.heap.ledger).nodes, 0);
  });

  test(`a separator of ${indexName} outlives the key that it came from`, async () => {
    const pool = await MemoryPool.create({ indexName, isMiniature: true });
    const bench = new IndexBench(pool);
    const leaves = range(5, (nth) => bench.put(longKey(nth)));
    bench.remove(longKey(2));
    bytesOf(pool, bench, leaves[2]).fill(0xff);
    assert.equal(bench.check().shape.separators, 1);
    assert.deepEqual(
      range(5, (nth) => bench.find(longKey(nth))),
      leaves.with(2, undefined),
    );
  });

  test(`a reader of ${indexName} misses no key, however its loads mix with a writer's stores (seed ${SEED})`, async () => {
    const random = new Random();
    const [pool, twin] = await Promise.all(range(2, () => MemoryPool.create({ mib: 2, indexName, isMiniature: true })));
    const STORES = ["store32", "storeFixed", "storeBytes", "commit32", "commit64"];
    // The twin lags by the stores since a node was last freed, which is as far as a reader has to cope by itself.
    const stores = [];
    const log = (name, args) => {
      const kept = name === "storeBytes" ? Slice.of(args[2].u8.slice(args[3], args[3] + args[4])) : undefined;
      stores.push((medium) => medium[name](...(kept ? args.with(2, kept.bytes).with(3, 0) : args)));
    };
    const writer = new IndexBench(pool, watched(pool.medium, STORES, log));
    const replayed = new SimulatedMedium(twin.buffer, twin.geometry.unitShift);
    let done = 0;
    const advance = (count) => {
      for (const store of stores.slice(done, done + count)) store(replayed);
      done += count;
    };
    let pace = 0;
    const racing = watched(twin.medium, ["load32"], () => advance(random.chance(pace) ? random.below(12) : 0));
    const reader = new IndexBench(twin, racing, false);
    // A key is steady once the twin has it, and until it changes.
    const [present, steady] = [new Map(), new Map()];
    let changing = 0;
    let reads = 0;
    const { observer } = writer.heap;
    const finished = observer.finished.bind(observer);
    observer.finished = (sequence) => {
      finished(sequence);
      if (observer.nodeVersion() !== sequence) return;
      const near = [...steady].filter(([nth]) => Math.abs(nth - changing) < 12);
      for (let trial = 0; near.length > 0 && trial < 12; trial++, reads++) {
        const [nth, leaf] = random.pick(near);
        [done, pace] = [0, random.pick([0, 0.1, 0.5, 1])];
        advance(random.below(stores.length));
        assert.equal(reader.find(longKey(nth)), leaf);
        replayed.rollBack();
      }
      for (const store of stores.splice(0)) store(twin.medium);
      for (const [nth, leaf] of present) steady.set(nth, leaf);
    };
    for (let step = 0; step < 600; step++) {
      changing = random.below(120);
      steady.delete(changing);
      present.delete(changing);
      if (random.chance(step < 250 ? 0.1 : 0.9)) writer.remove(longKey(changing));
      else present.set(changing, writer.put(longKey(changing)));
    }
    assert.ok(reads > 2000);
  });

  test(`a search of ${indexName} ends in nodes that have been used for anything (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
    let loadsLeft = Number.POSITIVE_INFINITY;
    const medium = watched(pool.medium, ["load32"], () => assert.ok(loadsLeft-- > 0, "the search does not end"));
    const bench = new IndexBench(pool, medium);
    for (let nth = 0; nth < 100; nth++) bench.put(`${nth}`);
    const { nodes } = bench.check();
    for (let round = 0; round < 3000; round++) {
      const word = random.pick([random.pick(nodes), random.below(8), random.uint32()]);
      pool.medium.store32(random.pick(nodes), 4 * random.below(32), word);
      loadsLeft = 100_000;
      try {
        bench.find(`${random.below(200)}`);
      } catch (error) {
        assert.ok(error instanceof RangeError, error);
      }
    }
  });
}

for (const indexName of ["nvtree", "fptree"]) {
  test(`${indexName} flushes no inner node, and rebuilds them all in a full pool (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await MemoryPool.create({ mib: 2, indexName, isMiniature: true });
    const flushedClasses = new Set();
    const medium = watched(pool.medium, ["flush"], (_, [block]) => {
      if (block !== 0) flushedClasses.add(bench.heap.classOfBlock(block));
    });
    const bench = new IndexBench(pool, medium);
    const model = new Map();
    assert.throws(() => {
      for (;;) {
        const key = longKey(random.uint32());
        model.set(key, bench.put(key));
      }
    }, /the pool is full/);
    const { classes } = bench.heap;
    const isInner = (sizeClass) => sizeClass === classes.nodes[1] || sizeClass === classes.largeNode;
    assert.ok(flushedClasses.size > 1 && ![...flushedClasses].some(isInner));
    const innerBlocks = bench.check().nodes.filter((block) => isInner(bench.heap.classOfBlock(block)));
    for (const block of innerBlocks) bytesOf(pool, bench, block).fill(0xa5);
    pool.medium.storeFixed(Anchor.root, innerBlocks[0] + 1);

    const restarted = new IndexBench(pool);
    assert.equal(restarted.check().shape.leaves, model.size);
    for (const [key, leaf] of model) assert.equal(restarted.find(key), leaf);
    for (const key of model.keys()) assert.ok(restarted.remove(key));
    assert.equal(usageOf(restarted.heap.ledger).nodes, 0);
  });
}

test("the wB+Tree reads around a slot array that a crash left stale, and mends it", async () => {
  const pool = await MemoryPool.create({ indexName: "wbtree" });
  const keys = range(50, (nth) => longKey((37 * nth) % 50));
  let dies = false;
  const medium = watched(pool.medium, ["flush"], (_, [block, at]) => {
    if (dies && block !== 0 && at === Size.line) throw new Killed();
  });
  const dying = new IndexBench(pool, medium);
  for (const key of keys) dying.put(key);
  dies = true;
  assert.throws(() => dying.put("a"), Killed);

  const bench = new IndexBench(pool);
  const [node] = bench.check().nodes;
  const isStale = () => (pool.medium.load32(node, Slotted.version) & 1) === 1;
  assert.ok(isStale() && keys.every((key) => bench.find(key)) && !bench.find("a"));
  assert.deepEqual(bench.scan(), keys.toSorted());
  bench.remove(keys.pop());
  assert.ok(!isStale() && bench.check());
  assert.deepEqual(bench.scan(), keys.toSorted());
});

test("the NVTree copies a node that is full of cleared entries, and does not split it", async () => {
  const bench = new IndexBench(await MemoryPool.create({ indexName: "nvtree" }));
  bench.put("stays");
  for (let nth = 0; nth < 500; nth++) assert.ok(bench.put(`${nth}`) && bench.remove(`${nth}`));
  assert.deepEqual([bench.check().shape.leafNodes, bench.scan()], [1, ["stays"]]);
});

test("the NVTree's inner nodes are one block, which grows and shrinks with the tree", async () => {
  const bench = new IndexBench(await MemoryPool.create({ indexName: "nvtree", isMiniature: true }));
  const { ledger, classes } = bench.heap;
  for (let nth = 0; nth < 2000; nth++) bench.put(`${1000 + nth}`);
  assert.ok(ledger.takenOf(classes.largeNode) === 1 && ledger.pagesOf(classes.largeNode) >= 4);
  for (let nth = 50; nth < 2000; nth++) bench.remove(`${1000 + nth}`);
  assert.deepEqual([ledger.pagesOf(classes.largeNode), bench.check().shape.leaves], [1, 50]);
});

test("the FPTree's fingerprints leave about one key to fetch", async () => {
  const bench = new IndexBench(await MemoryPool.create({ indexName: "fptree" }));
  const keys = range(2000, longKey);
  for (const key of keys) bench.put(key);
  const { leaves } = bench.index.parts;
  const { hasKey } = leaves;
  let fetches = 0;
  leaves.hasKey = (leaf, key) => ++fetches && hasKey(leaf, key);
  assert.ok(keys.every((key) => bench.find(key)) && fetches < 1.2 * keys.length);
});

// What is special to the wB+Tree, the NVTree and the FPTree.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Bytes } from "../../dist/base/bytes.js";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { Anchor } from "../../dist/indexes/baselines/btree/node.js";
import { Slotted } from "../../dist/indexes/baselines/btree/slotted-nodes.js";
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
  const bytes = heap.classOfBlock(block).blockBytes || heap.metadata.pagesIn(pool.geometry.pageOf(block)) * Size.page;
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

/** A reader on a twin of the writer's pool. The twin lags by all that a reader must cope with: the stores since a node was freed. */
class Race {
  reads = 0;
  stores = [];
  present = new Map();
  /** The keys that the twin has, and that have not changed since. */
  steady = new Map();

  static async on(indexName, random) {
    const pools = await Promise.all(range(2, () => MemoryPool.create({ mib: 2, indexName, isMiniature: true })));
    return new Race(...pools, random);
  }

  constructor(pool, twin, random) {
    Object.assign(this, { pool, twin, random });
    const owned = ([block, at, { u8 }, start, length]) => [
      block,
      at,
      Bytes.over(u8.slice(start, start + length)),
      0,
      length,
    ];
    const log = (name, args) => this.stores.push([name, name === "storeBytes" ? owned(args) : args]);
    this.writer = new IndexBench(pool, watched(pool.medium, ["store32", "storeBytes", "commit32", "commit64"], log));
    const load = () => this.loadsLeft-- === 0 && this.advance(random.pick([2, 8, this.stores.length]));
    this.reader = new IndexBench(twin, watched(twin.medium, ["load32"], load), false);
    this.replay = new SimulatedMedium(twin.buffer, twin.geometry.unitShift);
    const { observer } = this.writer.heap;
    observer.finished = (sequence) => observer.nodeVersion() === sequence && this.catchUp();
  }

  change(nth, puts) {
    this.changing = nth;
    for (const keys of [this.present, this.steady]) keys.delete(nth);
    if (puts) this.present.set(nth, this.writer.put(longKey(nth)));
    else this.writer.remove(longKey(nth));
  }

  catchUp() {
    const near = [...this.steady].filter(([nth]) => Math.abs(nth - this.changing) < 8);
    for (let trial = 0; near.length > 0 && trial < 100; trial++, this.reads++) {
      const [nth, leaf] = this.random.pick(near);
      this.done = 0;
      this.advance(this.stores.length);
      assert.equal(this.reader.find(longKey(nth)), leaf);
      this.replay.rollBack();
    }
    new Uint8Array(this.twin.buffer).set(new Uint8Array(this.pool.buffer, 0, 16 * Size.page));
    this.stores = [];
    this.steady = new Map(this.present);
  }

  /** Makes up to `most` more of the stores, and says how many loads come before the next. */
  advance(most) {
    const from = this.done;
    this.done += this.random.below(most + 1);
    for (const [name, args] of this.stores.slice(from, this.done)) this.replay[name](...args);
    this.loadsLeft = this.random.below(this.random.pick([10, 100]));
  }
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
    assert.equal(usageOf(bench.heap.metadata).nodes, 0);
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
    const race = await Race.on(indexName, random);
    for (let step = 0; step < 400; step++) race.change(random.below(70), random.chance(step < 160 ? 0.9 : 0.1));
    assert.ok(race.reads > 2000);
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
        assert.ok(error instanceof DamagedPoolError, error);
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
    assert.equal(usageOf(restarted.heap.metadata).nodes, 0);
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
  const { metadata, classes } = bench.heap;
  for (let nth = 0; nth < 2000; nth++) bench.put(`${1000 + nth}`);
  assert.ok(metadata.takenOf(classes.largeNode) === 1 && metadata.pagesOf(classes.largeNode) >= 4);
  for (let nth = 50; nth < 2000; nth++) bench.remove(`${1000 + nth}`);
  assert.deepEqual([metadata.pagesOf(classes.largeNode), bench.check().shape.leaves], [1, 50]);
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

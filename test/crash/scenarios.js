import assert from "node:assert/strict";
import { Counter } from "../../dist/metrics/counters.js";
import { parseHeader } from "../../dist/pmem/header.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";
import { formatPool } from "../../dist/pmem/pool-file.js";
import { conditionOf, markOpen } from "../../dist/pmem/pool-state.js";
import { Item } from "../../dist/store/item/item.js";
import { BTREE_NAMES } from "../support/baselines.js";
import { keySets } from "../support/keys.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { randomOperation } from "../support/model.js";
import { Random } from "../support/random.js";
import { Explorer } from "./explorer.js";

async function explore({ indexName, seed, prepareMedium }, makeKeys, mib = 2) {
  const random = new Random(seed);
  const pool = await MemoryPool.create({ mib, indexName, isMiniature: true });
  return new Explorer(pool, random, [...new Set(makeKeys(random))], prepareMedium);
}

const set = (key, value) => (target) => target.write("set", key, value);
const remove = (key) => (target) => target.delete(key);
const shuffled = (random, items) =>
  items
    .map((item) => [random.uint32(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);
const mixedKeys = (count) => (random) => {
  const all = random.pick(Object.values(keySets(random)));
  return Array.from({ length: count }, () => random.pick(all));
};

/** Each takes `{ indexName, seed }`, throws at the first bad image, and returns how many images it tried. */
export const SCENARIOS = {
  async "every command of the store"(setup) {
    const explorer = await explore(setup, mixedKeys(8));
    const { random, keys } = explorer;
    explorer.crashChance = 0.5;
    for (let step = 1; step <= 40; step++) {
      explorer.run(randomOperation(random, explorer.cache, keys, [0, 5, 70, 300]));
      if (step % 20 !== 0) continue;
      explorer.crashChance = 1;
      for (const key of keys.slice(0, 2)) explorer.run(set(key, "1"));
      explorer.run((target) => target.touch(keys[0], 100));
      explorer.run((target) => target.invalidate(keys[1]));
      explorer.run((target) => target.claim(keys[1]));
      explorer.run((target) => target.flush(2));
      explorer.run((target) => (step === 20 ? target.wait(2) : target.flush()));
      explorer.crashChance = 0.5;
    }
    return explorer.images;
  },

  /** One node passes through every size and back, below a long prefix that is split and merged again. */
  async "an index that grows and shrinks"(setup) {
    const fan = Array.from({ length: 52 }, (_, byte) => `prefix${String.fromCharCode(5 * byte)}`);
    const splitters = ["pre", "prefab", "prefix", "q"];
    const explorer = await explore(setup, () => [...fan, ...splitters]);
    const { random } = explorer;
    const splitAndMerge = () => {
      for (const key of shuffled(random, splitters)) explorer.run(set(key, ""));
      for (const key of shuffled(random, splitters)) explorer.run(remove(key));
    };
    explorer.crashChance = 0.15;
    for (const [nth, key] of shuffled(random, fan).entries()) {
      explorer.run(set(key, ""));
      if (nth === 2 || nth === 50) splitAndMerge();
    }
    for (const key of shuffled(random, fan)) explorer.run(remove(key));
    return explorer.images;
  },

  /** Each new key takes the block that a deleted one has just left. */
  async "keys that come and go"(setup) {
    const explorer = await explore(setup, () => Array.from({ length: 60 }, (_, nth) => `k${nth}`));
    const { random, keys } = explorer;
    const present = [];
    for (const [nth, key] of keys.entries()) {
      const reuses = nth > 12 && random.chance(0.5);
      explorer.crashChance = 0;
      if (reuses) explorer.run(remove(present.splice(random.below(present.length), 1)[0]));
      explorer.crashChance = reuses ? (setup.crashShare ?? 1) : 0;
      explorer.run(set(key, ""));
      present.push(key);
    }
    return explorer.images;
  },

  async "items and nodes that move"(setup) {
    const explorer = await explore(setup, mixedKeys(20));
    const { random, keys, pool, cache } = explorer;
    const { items, mutations } = cache.store.parts;
    const { heap, index } = items;
    explorer.crashChance = 0;
    for (const key of keys) explorer.run(set(key, key.slice(0, 70)));
    explorer.crashChance = 0.7;
    for (let step = 0; step < 8; step++) {
      const blocks = { nodes: [], leaves: [] };
      index.check({ node: (block) => blocks.nodes.push(block), leaf: (block) => blocks.leaves.push(block) });
      const block = random.pick(step % 2 && blocks.nodes.length > 0 ? blocks.nodes : blocks.leaves);
      const sizeClass = heap.metadata.classAt(heap.metadata.spanOver(pool.geometry.pageOf(block)));
      explorer.run((target) => {
        if (target !== cache || !heap.reserve(sizeClass, 1)) return;
        if (sizeClass.holdsNodes) index.relocate(block, index.newPlace());
        else mutations.move(new Item(heap.medium).load(block), sizeClass);
      });
    }
    return explorer.images;
  },

  async "a kill, and then the loss of power"(setup) {
    const explorer = await explore(setup, mixedKeys(10));
    const { random, keys } = explorer;
    for (let step = 0; step < 30; step++) {
      const key = random.pick(keys);
      const operation = random.pick([
        set(key, `${step}`.repeat(random.pick([1, 40]))),
        set(key, "x"),
        remove(key),
        (target) => target.flush(),
      ]);
      explorer.crashChance = 0.3;
      explorer.run(operation, random.below(random.pick([6, 20])));
    }
    return explorer.images;
  },

  /** These two change an item in place, with no intent that recovery could find. */
  async "a killed touch or claim, and then the loss of power"(setup) {
    const explorer = await explore(setup, mixedKeys(16));
    for (const key of explorer.keys) {
      explorer.crashChance = 0;
      explorer.run(set(key, "x"));
      explorer.run((target) => target.invalidate(key));
      explorer.crashChance = 1;
      explorer.run((target) => target.claim(key), 0);
      explorer.run((target) => target.touch(key, -1), 0);
    }
    return explorer.images;
  },

  /** The pool has 23 pages, far fewer than a file may have. */
  async "eviction, and pages that change class"(setup) {
    const explorer = await explore(setup, (random) => [...mixedKeys(24)(random), ..."abcdefgh"], 0.375);
    const { random, keys, cache } = explorer;
    const isBusy = () => cache.evictions > 10 && cache.count(Counter.blocksMoved) > 3;
    explorer.mayEvict = true;
    explorer.crashChance = 0;
    for (let step = 0; step < 2000 && (explorer.images < 800 || !isBusy()); step++) {
      if (cache.evictions > 0) explorer.crashChance = explorer.images < 800 ? 0.08 : 0.01;
      explorer.run(
        set(random.pick(keys), random.bytes(step % 12 === 11 ? 70_000 : random.pick([2500, 2500, random.below(500)]))),
      );
    }
    assert.ok(isBusy(), "the scenario moved or evicted too little");
    return explorer.images;
  },
};

/** The keys share more than their heads, so that a B-tree's nodes have separators. */
export async function splitsAndMerges(setup) {
  const explorer = await explore(setup, () => Array.from({ length: 22 }, (_, nth) => `a long prefix:${10 + nth}`));
  const { random, keys } = explorer;
  explorer.crashChance = 0.25;
  for (const key of shuffled(random, keys)) explorer.run(set(key, ""));
  for (const key of shuffled(random, keys)) explorer.run(remove(key));
  return explorer.images;
}

export function scenariosOf(indexName) {
  return BTREE_NAMES.includes(indexName) ? { ...SCENARIOS, "nodes that split and merge": splitsAndMerges } : SCENARIOS;
}

/** A pool that is being made is either no pool or a sound one, and once it is open it never passes for clean. */
export async function creation({ indexName, seed, prepareMedium = () => {} }) {
  const random = new Random(seed);
  const { indexKind } = await MemoryPool.create({ mib: 2, indexName });
  const buffer = new ArrayBuffer(2 * MIB);
  const medium = new SimulatedMedium(buffer, 3);
  prepareMedium(medium);
  const opener = { bootId: "one", fileIdentity: "file", isDax: true };
  let allowed = ["none", "clean"];
  let images = 0;
  const inspect = () => {
    const copy = new MemoryPool(buffer.slice(0), indexKind);
    let state = "none";
    images++;
    try {
      parseHeader(Buffer.from(copy.buffer, 0, 64), 2 * MIB, "pool");
      state = "made";
    } catch {}
    if (state === "made") {
      state = conditionOf(copy.medium, { ...opener, bootId: "two" });
      assert.equal(copy.open().set("key", "value"), "stored");
      copy.check();
    }
    assert.ok(allowed.includes(state), `the pool is ${state}`);
  };
  medium.beforeFence = () => medium.eachImage((limit) => random.below(limit), inspect);
  formatPool(medium, { poolBytes: 2 * MIB, indexName, hashSeed: new Uint8Array(16) }, Heap.format);
  allowed = ["clean"];
  medium.beforeFence();
  allowed = ["clean", "crashed"];
  markOpen(medium, opener, () => {});
  allowed = ["crashed"];
  medium.beforeFence();
  return images;
}

import assert from "node:assert/strict";
import { Slice } from "../../dist/base/bytes.js";
import { boxRig, moveBlock, nodesIn, Tide } from "../support/box-bench.js";
import { ALL_CHANGES, Changes, everywhere, LEAF_CHANGES, plainBox } from "../support/boxes.js";
import { MemoryPool } from "../support/memory-pool.js";
import { randomBoxOperation } from "../support/model.js";
import { Random } from "../support/random.js";
import { Explorer } from "./explorer.js";
import { TreeExplorer } from "./tree-explorer.js";

const EBBS_MAX = 40;
const ROOT_CHANGES = ["planting", "uprooting"];

const crashAt = (explorer, crashChance, killChance = crashChance / 10) =>
  Object.assign(explorer, { crashChance, killChance });

/** Crashes from the start of the first change of each name to the end of its write, and goes on until all are seen. */
async function exploreTree({ seed, rebalancing, prepareMedium }, form, { high, required, kills = false, chance = 1 }) {
  const random = new Random(seed);
  const rig = await boxRig({ ...form, rebalancing });
  const tide = new Tide(random, { ...form, high });
  const explorer = new TreeExplorer(rig, random, tide, prepareMedium);
  rig.changes.onChange = (name, count) => {
    if (count === 1 && required.includes(name) && !kills) crashAt(explorer, chance);
    if (!kills || explorer.flushesLeft >= 0 || !random.chance(2 / (count + 1))) return;
    crashAt(explorer, 0.15, 0);
    explorer.flushesLeft = random.below(16);
  };
  while (tide.ebbs === 0 || (rig.changes.missing(required).length > 0 && tide.ebbs < EBBS_MAX)) {
    crashAt(explorer, random.chance(1 / high) ? chance : 0);
    explorer.step();
  }
  assert.deepEqual(rig.changes.missing(required), []);
  return explorer;
}

/** Each takes `{ rebalancing, seed }`, throws at the first bad image, and returns its explorer. */
export const TREE_SCENARIOS = {
  "every change to a tree": (setup) =>
    exploreTree(
      setup,
      { dimensions: 1 + (setup.seed % 3), capacity: 6 },
      { high: 70, required: [...ALL_CHANGES, ...ROOT_CHANGES, "root relocation"] },
    ),

  "a kill within a change to a tree, and then the loss of power": (setup) =>
    exploreTree(setup, { dimensions: 2, capacity: 6 }, { high: 70, required: ALL_CHANGES, kills: true }),

  "leaves with bitmaps of five words": (setup) =>
    exploreTree(setup, { dimensions: 1, capacity: 311 }, { high: 520, required: LEAF_CHANGES, chance: 0.6 }),

  "inner nodes with bitmaps of two words": (setup) =>
    exploreTree(
      setup,
      { dimensions: 1, capacity: 56 },
      { high: 2600, required: ["inner split", "inner merge"], chance: 0.4 },
    ),
};

async function exploreStore({ indexName, seed, rebalancing, prepareMedium }, keyCount, mib = 2) {
  const random = new Random(seed);
  const changes = new Changes(rebalancing);
  const boxKind = { capacity: 6, rebalancing: changes.rebalancing };
  const pool = await MemoryPool.create({ mib, indexName, isMiniature: true, boxKind, boxDimensions: 2 });
  const keys = Array.from({ length: keyCount }, (_, nth) => `k${nth}`);
  const explorer = new Explorer(pool, random, keys, prepareMedium);
  changes.watches = (medium) => medium === explorer.simulated;
  const run = (method, ...args) => explorer.run((target) => target[method](...args));
  const place = (key) => run("setBox", key, plainBox(random, 2));
  crashAt(explorer, 0);
  return { explorer, random, keys, changes, run, place };
}

/** The same, with an `indexName` too. */
export const BOXED_ITEM_SCENARIOS = {
  async "every way that a boxed item changes or dies"(setup) {
    const { explorer, random, keys, run, place } = await exploreStore(setup, 12);
    const { cache } = explorer;
    const { items, boxes } = cache.store.parts;
    const move = (block) => explorer.run((target) => void (target === cache && moveBlock(cache, block)));
    for (const key of keys) run("write", "set", key, "1", { exptime: key === "k6" ? 5 : 0 });
    for (const [nth, key] of keys.entries()) {
      crashAt(explorer, nth === 0 || nth === 11 ? 1 : 0);
      place(key);
    }
    place("k0");
    run("setBox", "k0", [...cache.box("k0").slice(0, 3), 200]);
    run("adjust", "k1", 1, true);
    run("write", "append", "k2", "x".repeat(50));
    run("write", "set", "k3", "2");
    run("delete", "k4");
    run("invalidate", "k5");
    run("deleteBox", "k5");
    run("claim", "k5");
    explorer.crash();
    move(items.index.find(Slice.of("k7")));
    move(random.pick(nodesIn(boxes.nodesFor(Float64Array.from(everywhere(2))))));
    run("wait", 5);
    run("sweepAll");
    assert.equal(cache.reclaimed, 1);
    crashAt(explorer, 0.2);
    run("flush");
    run("sweepAll");
    assert.deepEqual(cache.store.gauges.boxUsage(), { boxes: 0, nodes: 0, nodeBytes: 0 });
    return explorer;
  },

  async "a kill among boxed items, and then the loss of power"(setup) {
    const { explorer, random, keys, run, place } = await exploreStore(setup, 16);
    for (const key of keys) run("write", "set", key, "1");
    for (const key of keys) place(key);
    crashAt(explorer, 0.1, 0);
    for (let step = 0; step < 30; step++) {
      const operation = randomBoxOperation(random, explorer.cache, keys, [0, 70], () => plainBox(random, 2));
      explorer.run(operation, random.below(20));
    }
    return explorer;
  },

  /** A killed write leaves rectangles enlarged but not flushed, and its retry finds nothing to enlarge. */
  async "a box that is set again after a kill"(setup) {
    const { explorer, keys, run, place } = await exploreStore(setup, 10);
    for (const key of keys) run("write", "set", key, "1");
    for (const key of keys) place(key);
    for (let flushes = 0; flushes < 4; flushes++) {
      const box = [0, 0, 200 + flushes, 200 + flushes];
      crashAt(explorer, 0);
      explorer.run((target) => target.setBox("k0", box), flushes);
      run("setBox", "k0", box);
      crashAt(explorer, 1, 0).crash();
    }
    return explorer;
  },

  /** The pool has far fewer pages than a file may have. */
  async "eviction and compaction among boxed items"(setup) {
    const { explorer, random, keys, changes, run, place } = await exploreStore(setup, 40, 0.375);
    const { cache } = explorer;
    const { boxes, mutations } = cache.store.parts;
    const seen = { remove: 0, move: 0, relocate: 0 };
    const hasBox = (item) => item.box !== undefined;
    const concernsBoxes = { remove: hasBox, move: hasBox, relocate: (_, size) => boxes.holdsNodesOf(size) };
    for (const method of Object.keys(seen)) {
      const original = mutations[method].bind(mutations);
      mutations[method] = (...args) => {
        if (concernsBoxes[method](...args) && ++seen[method] <= 2) crashAt(explorer, 1);
        original(...args);
        explorer.crash();
        crashAt(explorer, 0);
      };
    }
    const isBusy = () => Object.values(seen).every((count) => count >= 2) && changes.counts.has("leaf merge");
    explorer.mayEvict = true;
    for (let step = 0; step < 2000 && !isBusy(); step++) {
      const key = random.pick(keys);
      run("write", "set", key, random.bytes(step % 12 === 11 ? 70_000 : random.pick([2500, 2500, random.below(500)])));
      place(key);
    }
    assert.ok(isBusy() && cache.evictions > 0, `the scenario did too little: ${JSON.stringify(seen)}`);
    return explorer;
  },
};

import assert from "node:assert/strict";
import { test } from "node:test";
import { State } from "../../dist/indexes/fbr/nodes.js";
import { freePagesOf } from "../../dist/pmem/heap/usage.js";
import { boxRig, nodesIn, searchAll, Tide } from "../support/box-bench.js";
import { ALL_CHANGES, anyBox, anyQuery, everywhere, REBALANCINGS, scan } from "../support/boxes.js";
import { Random, SEED } from "../support/random.js";

/** Dimensions and capacity. 55 and 119 fill their commit words, and 56 and 120 start another. */
const FORMS = [
  [1, 6],
  [2, 6],
  [3, 7],
  [9, 6],
  [2, 23],
  [9, 24],
  [3, 55],
  [2, 56],
  [1, 119],
  [3, 120],
  [2, 311],
  [9, 311],
];

for (const rebalancing of REBALANCINGS) {
  for (const [dimensions, capacity] of FORMS) {
    const form = `${rebalancing.name} with ${capacity} entries in ${dimensions} dimensions`;
    test(`${form} agrees with a linear scan, and ends with every page free (seed ${SEED})`, async () => {
      const random = new Random();
      const { attach, changes } = await boxRig({ dimensions, capacity, rebalancing });
      const high = 250 + 2 * capacity;
      const tide = new Tide(random, { dimensions, high, makeBox: anyBox });
      const required = capacity < 8 ? ALL_CHANGES : ["leaf split", "leaf merge", "root shrink"];
      let bench = attach().recover();
      const isDone = () => tide.ebbs >= (changes.missing(required).length === 0 ? 2 : 20);
      for (let step = 1; !isDone(); step++) {
        tide.step(bench);
        if (step % 25 !== 0) continue;
        const query = anyQuery(random, dimensions);
        assert.deepEqual(searchAll(bench, query, 1 + random.below(100)), scan(tide.boxes, query), `step ${step}`);
        if (step % 250 !== 0) continue;
        bench = attach().recover();
        assert.deepEqual(new Map([...bench.entries].map(([id, { box }]) => [id, [...box]])), tide.boxes);
      }
      assert.deepEqual(changes.missing(required), []);
      for (const id of tide.ids) bench.remove(id);
      assert.equal(freePagesOf(bench.heap.metadata), bench.heap.geometry.heapPages);
    });
  }

  for (const capacity of [6, 55, 56, 119, 311]) {
    test(`${rebalancing.name}'s versions wrap without touching a flag or an entry of ${capacity} (seed ${SEED})`, async () => {
      const { attach } = await boxRig({ capacity, rebalancing });
      const bench = attach().recover();
      const { medium, layout } = bench.nodes;
      const tide = new Tide(new Random(), { high: 3 * capacity });
      const versions = layout.stateMask & -State.version;
      let wraps = 0;
      while (tide.ebbs === 0) {
        const nodes = nodesIn(bench.nodes);
        for (const node of nodes) medium.store32(node, 0, medium.load32(node, 0) | versions);
        tide.step(bench);
        wraps += nodes.filter((node) => (medium.load32(node, 0) & layout.stateMask) === 0).length;
        assert.equal(bench.check().boxes, tide.boxes.size);
        if (capacity > 100) for (let step = 0; step < 10; step++) tide.step(bench);
      }
      assert.deepEqual(searchAll(bench, everywhere(2)), scan(tide.boxes, everywhere(2)));
      assert.ok(wraps > 10);
    });
  }
}

test(`a wrong hint of any kind only makes an entry slower to find (seed ${SEED})`, async () => {
  const random = new Random();
  const bench = (await boxRig({ capacity: 6, rebalancing: REBALANCINGS[0] })).attach().recover();
  const tide = new Tide(random, { high: 100 });
  const everNodes = [];
  while (tide.ebbs === 0) {
    const nodes = nodesIn(bench.nodes);
    everNodes.push(...nodes);
    const junk = () => random.pick([random.pick(everNodes), random.pick(everNodes) + 1, random.uint32() | 0, -1, 0]);
    for (const node of nodes) bench.nodes.noteParent(node, junk());
    for (const { owner } of bench.entries.values()) bench.hints.set(owner, junk());
    tide.step(bench);
    assert.deepEqual([...bench.check().entries.keys()].sort(), tide.ids.toSorted());
  }
});

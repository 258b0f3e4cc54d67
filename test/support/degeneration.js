import assert from "node:assert/strict";
import { SERVER_BOX_KIND } from "../../dist/store/boxes/kind.js";
import { privateHeap, recoverStore } from "../../dist/store/open/recovery.js";
import { WatchedMedium } from "./box-bench.js";
import { MemoryPool } from "./memory-pool.js";
import { Random } from "./random.js";

/** The nth box of each, in two dimensions. */
export const DEGENERATE_BOXES = {
  "identical points": () => [7, 7, 7, 7],
  "boxes of no area": (_, random) => {
    const x = random.below(1e7);
    return [x, 5, x + random.below(3), 5];
  },
};

const SAMPLE = 2000;

/** Fills a store with `count` such boxes and empties it, and judges the shape and the work on the way. */
export async function endure(boxAt, count, { seed, rebalancing = SERVER_BOX_KIND.rebalancing }) {
  const random = new Random(seed);
  const { capacity } = SERVER_BOX_KIND;
  const boxKind = { capacity, rebalancing };
  const pool = await MemoryPool.create({ mib: 8 + Math.ceil(count / 3000), indexName: "cceh", boxKind });
  const medium = new WatchedMedium(pool);
  let accesses = 0;
  medium.beforeLoad = medium.beforeStore = () => accesses++;
  const costOf = (work) => {
    accesses = 0;
    work();
    return accesses;
  };
  const cache = pool.open({ evicts: false }, medium);
  const present = [];
  let added = 0;
  const fillTo = (size) => {
    for (; present.length < size; present.push(`${added++}`)) {
      cache.set(`${added}`, "");
      assert.equal(cache.setBox(`${added}`, boxAt(added, random)), "stored");
    }
  };
  const drainTo = (size) => {
    while (present.length > size) {
      const nth = random.below(present.length);
      assert.ok(cache.deleteBox(present[nth]));
      present[nth] = present.at(-1);
      present.pop();
    }
  };
  const restart = () => {
    recoverStore(privateHeap(medium, pool.geometry, pool.indexKind), pool.indexKind);
    assert.equal(pool.attach({}, medium).cache.searchPage([0, 0, 1e8, 1e8], undefined, 1).keys.length, 1);
  };
  const assertShape = (fillMin) => {
    const { boxes, leaves: boxLeaves, height: boxHeight } = pool.check().boxTree;
    assert.equal(boxes, present.length);
    assert.ok(boxes / boxLeaves >= fillMin * capacity, `${boxes} boxes have ${boxLeaves} leaves`);
    assert.ok(boxHeight <= 1 + Math.ceil(Math.log(boxes) / Math.log(fillMin * capacity)), `${boxHeight} levels`);
  };

  fillTo(SAMPLE);
  const smallRestart = costOf(restart);
  const smallRemoval = costOf(() => drainTo(0)) / SAMPLE;
  fillTo(count);
  assertShape(0.4);
  const largeRestart = costOf(restart);
  assert.ok(largeRestart < 2 * smallRestart, `a restart makes ${largeRestart} accesses, up from ${smallRestart}`);
  const box = cache.box(present[0]);
  const searchCost = costOf(() => assert.ok(cache.searchPage(box, undefined, 10).keys.length > 0));
  assert.ok(searchCost < 100 * capacity, `a small search makes ${searchCost} accesses`);
  for (let tenths = 9; tenths >= 0; tenths--) {
    const removal = costOf(() => drainTo((tenths * count) / 10)) / (count / 10);
    assert.ok(removal < 3 * smallRemoval, `a removal makes ${removal} accesses, up from ${smallRemoval}`);
    if (tenths === 1) assertShape(0.2);
  }
  assert.equal(cache.store.gauges.boxUsage().nodes, 0);
}

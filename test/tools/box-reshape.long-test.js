// Boxes through check, inspect, convert, a resize, and another --box-dimensions.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Random, SEED } from "../support/random.js";
import { scratchPool, snapshot } from "../support/scratch.js";
import { freePort } from "../support/server.js";
import {
  among,
  boxedKeys,
  boxedPool,
  everywhere,
  fill,
  MIB,
  placed,
  placesIn,
  unboxed,
  unixTime,
  withCache,
} from "./box-kit.js";
import { copyOf, tool } from "./kit.js";

const items = placed(new Random(), 8000, 3);
const original = await boxedPool(items, { mib: 8 });
const few = placed(new Random(), 200, 3);
const searchAll = (cache) => cache.search(everywhere(cache.store.boxes.dimensions)).sort();
const refusedStart = async (pool, ...flags) => {
  const before = snapshot(path.dirname(pool));
  const { status, stderr } = await tool("-e", pool, "-p", await freePort(), "--http-port", 0, ...flags);
  assert.deepEqual([status, snapshot(path.dirname(pool))], [1, before], stderr);
  return stderr;
};

test("check and inspect tell of boxes apart from the index, and only if there are any", async () => {
  const pool = copyOf(original);
  await withCache(pool, (cache) => cache.touch("place:0", 5), { now: unixTime() - 100 });
  assert.match((await tool("check", pool)).stdout, /is sound: 8,000 items.*\n.*: 6,000 boxes of 3 dimensions\n$/);
  const { boxes, shape, bytesByUse } = JSON.parse((await tool("inspect", pool, "--json")).stdout);
  assert.deepEqual([boxes.live, boxes.dead, boxes.dimensions, boxes.height], [5999, 1, 3, 3]);
  assert.ok(boxes.nodes > boxes.leaves && boxes.leaves >= 200 && boxes.nodeBytes === bytesByUse.boxes);
  assert.doesNotMatch(Object.keys(shape).join(), /box/);
  assert.match((await tool("inspect", pool)).stdout, /^boxes\n {2}live +5,999$/m);
  assert.equal(JSON.parse((await tool("inspect", await boxedPool(unboxed(few)), "--json")).stdout).boxes, undefined);
});

test(`convert and a resize either way keep every box (seed ${SEED})`, async () => {
  const pool = copyOf(original);
  assert.match((await tool("convert", pool, "--index", "cceh", "-m", 6)).stderr, /kept 8,000 items, dropped 0/);
  assert.deepEqual(await placesIn(pool), items);
  for (const mib of [12, 4]) {
    assert.deepEqual(await withCache(pool, searchAll, { poolBytes: mib * MIB, crashes: true }), boxedKeys(items));
    assert.deepEqual([await placesIn(pool), fs.statSync(pool).size], [items, mib * MIB]);
  }
});

test("a shrink that is refused changes nothing, and the items that convert -m keeps have their boxes", async () => {
  const pool = copyOf(original);
  assert.match(await refusedStart(pool, "-m", 2), /do not fit in 2 MiB/);
  const { stderr } = await tool("convert", pool, "-m", 2);
  const kept = await placesIn(pool);
  assert.match(stderr.replaceAll(",", ""), new RegExp(`kept ${kept.size} items dropped ${items.size - kept.size} `));
  assert.deepEqual(kept, among(items, kept));
  assert.ok(boxedKeys(kept).length > 1000 && kept.size < items.size);
});

test("the size that a refusal suggests is enough, even if the copy's tree is much emptier", async () => {
  const [pool, count, random] = [scratchPool(), 10_000, new Random()];
  // In clusters of twelve, which is as few as a split leaves.
  const pointAt = (place) => Array(18).fill(place + 1000 * Math.floor(place / 12));
  // Boxes that come in no order fill their nodes well. Each item is then rewritten, so that a copy meets them in order.
  const build = (cache) => {
    const places = Array.from({ length: count }, (_, place) => [random.uint32(), place]).sort(([a], [b]) => a - b);
    fill(
      cache,
      places.map(([, place]) => [`${place}`, { value: "", box: pointAt(place) }]),
    );
    for (let place = 0; place < count; place++) cache.write("append", `${place}`, "v".repeat(40));
  };
  await withCache(pool, build, { poolBytes: 16 * MIB });
  const enough = Number((await refusedStart(pool, "-m", 2)).match(/give -m (\d+) or more/)[1]);
  assert.ok(enough < 10);
  assert.equal((await withCache(pool, searchAll, { poolBytes: enough * MIB })).length, count);
});

test("another --box-dimensions is refused in one line while a box lives, and no flag takes the pool's", async () => {
  for (const crashes of [false, true]) {
    const pool = await boxedPool(few, { crashes });
    for (const more of [[], ["-m", 6, "--durability", "power"]]) {
      const lines = (await refusedStart(pool, "--box-dimensions", 2, ...more))
        .split("\n")
        .filter((line) => !line.startsWith("{"));
      assert.match(
        lines.join("\n"),
        /^stillcached: .* has boxes of 3 dimensions, but --box-dimensions asks for 2; .*\n$/,
      );
    }
    for (const boxDimensions of [undefined, 3])
      assert.deepEqual(await withCache(pool, searchAll, { boxDimensions }), boxedKeys(few));
  }
});

const plain = new Map([...few].filter(([, { box }]) => !box));
for (const [fate, kill, survivors] of [
  ["deleted", (cache) => boxedKeys(few).map((key) => cache.deleteBox(key)), unboxed(few)],
  ["flushed", (cache) => [cache.flush(), fill(cache, plain)], plain],
  ["due to be flushed", (cache) => cache.flush(5), new Map()],
  ["expired", (cache) => boxedKeys(few).map((key) => cache.touch(key, 5)), plain],
]) {
  test(`another --box-dimensions is taken once all boxes are ${fate}, and the other items stay`, async () => {
    const line = new Map([["line", { value: "v", box: [1, 2] }]]);
    for (const crashes of [false, true]) {
      const pool = await boxedPool(few);
      await withCache(pool, kill, { crashes, now: unixTime() - 100 });
      await withCache(pool, (cache) => fill(cache, line), { boxDimensions: 1 });
      assert.deepEqual(await placesIn(pool), new Map([...survivors, ...line]));
      assert.deepEqual(await withCache(pool, searchAll), ["line"]);
    }
  });
}

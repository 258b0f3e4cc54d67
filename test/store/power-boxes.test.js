// Boxes are rebuilt from the log alone.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Counters } from "../../dist/metrics/counters.js";
import { Root } from "../../dist/store/item/root.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { logPaths } from "../../dist/store/wal/segments.js";
import { WriteAheadLog } from "../../dist/store/wal/write-ahead-log.js";
import { Cache } from "../support/cache.js";
import { Killed, MIB } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";
import { scratchPool } from "../support/scratch.js";
import { everywhere, placesIn, randomBox, unixTime } from "../tools/box-kit.js";

const KEYS = Array.from({ length: 120 }, (_, nth) => `key:${nth}`);
const [KEY, OTHER] = KEYS;
const NOW = unixTime();

async function boot(pool, { bootId = "first", boxDimensions, now = NOW } = {}) {
  const request = { path: pool, poolBytes: 2 * MIB, itemMaxBytes: MIB, keepsLog: true, bootId, boxDimensions };
  const started = await startStore(request);
  const options = { itemMaxBytes: MIB, evicts: true, locksReads: false };
  const cache = new Cache(await attachStore(started.shared, new Counters(Counters.share(1), 0), options), now);
  return { ...started, pool, cache, stalePool: fs.readFileSync(pool) };
}

const stateOf = (cache) => ({
  items: KEYS.map((key) => [cache.item(key), cache.box(key)]),
  found: cache.search(everywhere(cache.store.boxes.dimensions)).sort(),
});

/** The disk has the log as it was synced, and the pool as it was at its start. */
async function expectRebuilt({ pool, cache, stalePool }, boxDimensions) {
  const copy = scratchPool();
  cache.store.syncLog();
  fs.writeFileSync(copy, stalePool);
  for (const [slot, file] of logPaths(pool).entries()) fs.copyFileSync(file, logPaths(copy)[slot]);
  const rebuilt = await boot(copy, { bootId: "after the loss", boxDimensions });
  assert.deepEqual([rebuilt.report.lastStart, stateOf(rebuilt.cache)], ["rebuilt", stateOf(cache)]);
  rebuilt.file.markClean();
  rebuilt.release();
  await placesIn(copy);
  fs.rmSync(path.dirname(copy), { recursive: true });
}

test(`boxes that are set, deleted and carried are rebuilt, before, amid and after snapshots (seed ${SEED})`, async () => {
  const [random, run] = [new Random(), await boot(scratchPool(), { boxDimensions: 3 })];
  const { cache, file } = run;
  const setBox = (key) => cache.setBox(key, randomBox(random, 3));
  const operations = [
    ...[setBox, setBox, setBox, setBox],
    (key) => cache.deleteBox(key),
    (key) => cache.set(key, "7"),
    (key) => cache.set(key, random.bytes(random.pick([300, 20_000, 90_000]))),
    (key) => cache.write(random.pick(["append", "prepend"]), key, "1"),
    (key) => cache.adjust(key, 1, true),
    (key) => cache.touch(key, 100_000),
    (key) => random.chance(0.3) && cache.delete(key),
  ];
  let amidSnapshots = 0;
  for (let step = 1; step <= 1500; step++) {
    random.pick(operations)(random.pick(KEYS));
    cache.wait(0);
    const isAmid = file.medium.loadFixed(Root.snapshotPage) !== 0 && random.chance(0.03);
    if (isAmid) amidSnapshots++;
    if (isAmid || step % 750 === 0) await expectRebuilt(run);
  }
  assert.ok(amidSnapshots > 0, "a rebuild fell amid a snapshot");
  assert.ok(file.medium.loadFixed(Root.logGeneration) > 2, "the log turned over");
  assert.ok(stateOf(cache).found.length > 15, "boxes were left to find");
  run.release();
});

for (const [name, operation] of [
  ["a first box", (cache) => cache.setBox(OTHER, [5, 5, 6, 6])],
  ["a box that moves", (cache) => cache.setBox(KEY, [5, 5, 6, 6])],
  ["a set that drops a box", (cache) => cache.set(KEY, "new")],
  ["an incr that carries a box", (cache) => cache.adjust(KEY, 1, true)],
  ["a box_delete", (cache) => cache.deleteBox(KEY)],
  ["a delete", (cache) => cache.delete(KEY)],
]) {
  test(`${name} that is logged, and killed before its commit, does not come back with the log`, async (t) => {
    const first = await boot(scratchPool());
    for (const key of [KEY, OTHER]) first.cache.set(key, "7");
    first.cache.setBox(KEY, [-0, 1, 2, Infinity]);
    const before = stateOf(first.cache);
    const real = WriteAheadLog.prototype.accept;
    const dying = t.mock.method(WriteAheadLog.prototype, "accept", function (...args) {
      real.apply(this, args);
      throw new Killed();
    });
    assert.throws(() => operation(first.cache), Killed);
    dying.mock.restore();
    first.release();
    const second = await boot(first.pool);
    assert.deepEqual([second.shared.log.id, stateOf(second.cache)], [first.shared.log.id, before]);
    await expectRebuilt({ ...second, stalePool: first.stalePool });
    second.release();
  });
}

for (const [fate, kill, logGoesOn] of [
  ["deleted", (cache) => KEYS.map((key) => cache.deleteBox(key)), true],
  ["flushed and swept", (cache) => [cache.flush(), cache.sweepAll()], true],
  ["expired and swept", (cache) => [cache.wait(50), cache.sweepAll()], true],
  ["flushed", (cache) => cache.flush(), false],
]) {
  test(`boxes of new dimensions are rebuilt after the old ones were ${fate}`, async () => {
    const random = new Random();
    const place = (cache, keys, exptime) => {
      for (const key of keys) {
        cache.set(key, "v", { exptime });
        assert.equal(cache.setBox(key, randomBox(random, cache.store.boxes.dimensions)), "stored");
      }
    };
    const first = await boot(scratchPool(), { boxDimensions: 2, now: NOW - 100 });
    place(first.cache, KEYS, fate.startsWith("expired") ? 5 : 0);
    kill(first.cache);
    first.release();
    const second = await boot(first.pool, { boxDimensions: 5 });
    assert.equal(second.shared.log.id === first.shared.log.id, logGoesOn);
    place(second.cache, KEYS.slice(60), 0);
    for (const boxDimensions of [undefined, 5]) await expectRebuilt(second, boxDimensions);
    await assert.rejects(expectRebuilt(second, 2), /has boxes of 5 dimensions/);
    second.release();
  });
}

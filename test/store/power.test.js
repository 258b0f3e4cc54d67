// The log, against a disk that keeps only what was synced.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { Counters } from "../../dist/metrics/counters.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { Mutex } from "../../dist/store/sync/mutex.js";
import { logPaths } from "../../dist/store/wal/segments.js";
import { Cache } from "../support/cache.js";
import { contentOf, randomOperation } from "../support/model.js";
import { Random, SEED } from "../support/random.js";
import { patchFile, scratchPool } from "../support/scratch.js";

const MIB = 2 ** 20;
const KEYS = Array.from({ length: 40 }, (_, nth) => `key:${nth}`);
class Killed extends Error {}

async function boot(pool, bootId, keepsLog = true, now = undefined) {
  const started = await startStore({ path: pool, poolBytes: 2 * MIB, itemMaxBytes: MIB, bootId, keepsLog });
  const options = { itemMaxBytes: MIB, evicts: true, locksReads: false };
  return {
    ...started,
    cache: new Cache(await attachStore(started.shared, new Counters(Counters.share(1), 0), options), now),
  };
}

const stateOf = (cache) =>
  KEYS.map((key) => cache.item(key)).map((item) => item && { ...contentOf(item), casId: item.casId });

/** Watches the log's files, and calls `atPoint` before each call that changes them. */
function watchDisk(t, pool, atPoint) {
  const synced = new Map();
  const logOf = (fd) =>
    logPaths(pool).find((file) => fs.existsSync(file) && fs.statSync(file).ino === fs.fstatSync(fd).ino);
  for (const name of ["writeSync", "ftruncateSync", "fsyncSync", "fdatasyncSync"]) {
    const real = fs[name];
    t.after(() => Object.assign(fs, { [name]: real }));
    fs[name] = (fd, ...args) => {
      const file = logOf(fd);
      if (file) atPoint("before");
      const result = real(fd, ...args);
      if (file && name.endsWith("syncSync")) synced.set(file, fs.readFileSync(file));
      if (file) atPoint("after");
      return result;
    };
  }
  /** What was synced, and of each block written since, any. */
  return (random) =>
    logPaths(pool).map((file) => {
      const [old, present] = [
        synced.get(file) ?? Buffer.alloc(0),
        fs.existsSync(file) ? fs.readFileSync(file) : Buffer.alloc(0),
      ];
      if (random.chance(0.5)) return old;
      const image = present.subarray(0, Math.min(present.length, old.length + random.below(present.length + 1)));
      const hole = old.length + random.below(Math.max(1, image.length - old.length));
      return hole < image.length && random.chance(0.5)
        ? image.fill(0, hole, Math.min(image.length, (hole | 511) + 1))
        : image;
    });
}

async function afterPowerLoss(poolImage, logImages, now, keepsLog = true) {
  const pool = scratchPool();
  fs.writeFileSync(pool, poolImage);
  for (const [slot, image] of logImages.entries()) fs.writeFileSync(logPaths(pool)[slot], image);
  try {
    const { cache, report, release } = await boot(pool, "after the loss", keepsLog, now);
    const found = { state: stateOf(cache), lastStart: report.lastStart };
    cache.set("next", "v");
    found.nextCasId = cache.item("next").casId;
    release();
    return found;
  } finally {
    fs.rmSync(path.dirname(pool), { recursive: true });
  }
}

/** Loses power at this share of the points where the log is written, truncated or synced, and at all of those near a switch. */
async function losePowerThroughout(t, { steps, sizes: valueSizes, share }) {
  const [random, pool] = [new Random(), scratchPool()];
  const losses = [];
  /** The states since the last that a client was shown, in order. One list grows until the next commit. */
  let possible;
  let pointsToKill = Number.POSITIVE_INFINITY;
  let isNearSwitch = false;
  let run;
  const imageOfLog = watchDisk(t, pool, (when) => {
    if (possible && when === "before" && random.chance(isNearSwitch ? 1 : share))
      losses.push({ possible, logs: imageOfLog(random), now: run.cache.now });
    if (pointsToKill-- === 0) throw new Killed();
  });
  run = await boot(pool, "first");
  // The pool's pages are as old as they can be.
  const stalePool = fs.readFileSync(pool);
  const seen = { kills: 0, generation: 0, images: 0 };
  possible = [stateOf(run.cache)];
  for (let step = 0; step < steps; step++) {
    const sizes = logPaths(pool).map((file) => fs.statSync(file).size);
    isNearSwitch = Math.min(...sizes) > 0 || Math.max(...sizes) > 4 * MIB;
    if (random.chance(isNearSwitch ? 0.3 : 0.04)) pointsToKill = random.below(10);
    const { now } = run.cache;
    try {
      randomOperation(random, run.cache, KEYS, valueSizes)(run.cache);
      possible.push(stateOf(run.cache));
      if (run.cache.now !== now) {
        run.cache.store.syncLog();
        possible = [possible.at(-1)];
        losses.length = 0;
      }
      run.cache.wait(0);
      if (random.chance(0.5)) {
        run.cache.store.syncLog();
        possible = [possible.at(-1)];
      }
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
      // A write that was logged and then killed may come back or not, so nothing is judged until the start has settled it.
      [possible, losses.length] = [undefined, 0];
      const [{ id }, killedAt] = [run.shared.log, run.cache.now];
      run.release();
      run = await boot(pool, "first", true, killedAt);
      assert.deepEqual([run.report.lastStart, run.shared.log.id], ["recovered", id], "the log goes on");
      run.cache.store.syncLog();
      possible = [stateOf(run.cache)];
      losses.push({ possible, logs: imageOfLog(random), now: run.cache.now });
      seen.kills++;
    }
    pointsToKill = Number.POSITIVE_INFINITY;
    for (const loss of losses.splice(0)) {
      const { state, lastStart, nextCasId } = await afterPowerLoss(stalePool, loss.logs, loss.now);
      // A write that evicts is several records, so a key may also have been evicted a moment early.
      const matches = (each) => isDeepStrictEqual(state, each);
      const isMidway = (each, nth) =>
        nth > 0 &&
        state.every(
          (item, key) =>
            isDeepStrictEqual(item, loss.possible[nth - 1][key]) ||
            (!item && !isDeepStrictEqual(each[key], loss.possible[nth - 1][key])),
        );
      assert.ok(
        lastStart === "rebuilt" && (loss.possible.some(matches) || loss.possible.some(isMidway)),
        `step ${step}`,
      );
      assert.ok(loss.possible[0].every((item) => !item || item.casId < nextCasId));
      seen.images++;
    }
    seen.generation = Math.max(...logPaths(pool).map((file) => fs.readFileSync(file).subarray(16, 17)[0] ?? 0));
    assert.ok(sizes[0] + sizes[1] < 4 * 2 * MIB, "the log is bounded");
  }
  run.release();
  t.diagnostic(JSON.stringify(seen));
  return seen;
}

test(`a power loss at each point in turn keeps all that was acknowledged (seed ${SEED})`, async (t) => {
  assert.ok((await losePowerThroughout(t, { steps: 120, sizes: [0, 5, 300], share: 1 })).images > 60);
});

test(`so does one amid kills, evictions and snapshots (seed ${SEED})`, async (t) => {
  const seen = await losePowerThroughout(t, { steps: 600, sizes: [5, 60_000, 150_000, 250_000], share: 0.03 });
  assert.ok(seen.kills > 5 && seen.generation > 2);
});

test("no file is touched under the writers' lock, whatever the size of a write or the state of the log", async (t) => {
  const [random, pool] = [new Random(), scratchPool()];
  const { cache, shared, release } = await boot(pool, "first");
  const lock = new Mutex(shared.lock);
  let calls = 0;
  watchDisk(t, pool, () => assert.ok(++calls && !lock.isHeld));
  // With no commit, only a full stage or a new segment makes the store write.
  for (let nth = 0; nth < 30_000; nth++) {
    cache.set(`key:${nth}`, "v".repeat(nth % 2000 ? random.below(200) : 600_000));
    if (nth % 5000 === 0) for (const _ of cache.store.ranges.deleteAll({ prefix: Buffer.from("key:1") }));
  }
  assert.ok(calls > 50 && cache.store.changes.consumers[0].appender.generation > 2);
  release();
});

for (const [what, keyBytes, goesOn] of [
  ["the log goes on", 8, true],
  ["with more keys than the stage can note, a new log starts", 250, false],
]) {
  test(`after a kill between a large write's commit and its record, ${what}, and has the write`, async () => {
    const request = { path: scratchPool(), poolBytes: 8 * MIB, itemMaxBytes: 4 * MIB, keepsLog: true };
    const start = async (bootId) => {
      const started = await startStore({ ...request, bootId });
      const options = { itemMaxBytes: 4 * MIB, evicts: true };
      return {
        ...started,
        cache: new Cache(await attachStore(started.shared, new Counters(Counters.share(1), 0), options)),
      };
    };
    const killed = await start("first");
    const keys = Array.from({ length: 40_000 }, (_, nth) => `${nth}`.padEnd(keyBytes, "k"));
    for (const key of keys) killed.cache.set(key, "v".repeat(300 - keyBytes));
    killed.cache.store.changes.consumers[0].afterUnlock = () => {
      throw new Killed();
    };
    assert.throws(() => killed.cache.set("large", "L".repeat(3 * MIB)), Killed);
    killed.release();
    const states = [];
    for (const bootId of ["first", "after the loss"]) {
      const { cache, shared, release } = await start(bootId);
      if (bootId === "first") assert.equal(shared.log.id === killed.shared.log.id, goesOn);
      states.push(["large", ...keys].map((key) => cache.get(key)?.length));
      release();
    }
    assert.equal(states[0][0], 3 * MIB);
    assert.deepEqual(states[1], states[0]);
  });
}

async function loggedPool() {
  const pool = scratchPool();
  const { cache, release } = await boot(pool, "first");
  for (const key of KEYS) {
    cache.set(key, `value of ${key}`);
    cache.store.syncLog();
  }
  const state = stateOf(cache);
  release();
  return { pool, state, image: fs.readFileSync(pool), logs: logPaths(pool).map((file) => fs.readFileSync(file)) };
}

test("a torn tail is dropped, and damage before the tail is refused", async () => {
  const { state, image, logs } = await loggedPool();
  const tail = logs[1].indexOf("value of key:38") + 16;
  for (let at = 0; at < logs[1].length; at += 29) {
    const flipped = Buffer.from(logs[1]).fill(logs[1][at] ^ 4, at, at + 1);
    const found = await afterPowerLoss(image, [logs[0], flipped]).catch((error) => error);
    if (found instanceof Error) assert.match(`${at < tail} ${found.message}`, /^true the log .* is damaged: .*salvage/);
    // Padding is under no checksum.
    else
      assert.deepEqual(
        found.state,
        at >= tail && !found.state.at(-1) ? state.with(-1, undefined) : state,
        `byte ${at}`,
      );
  }
  assert.deepEqual((await afterPowerLoss(image, [logs[0], logs[1].subarray(0, -9)])).state, state.with(-1, undefined));
});

test("the mode can be switched off and on, and a log that has missed a write is never used", async () => {
  const { pool, state } = await loggedPool();
  const lose = () =>
    afterPowerLoss(
      fs.readFileSync(pool),
      logPaths(pool).flatMap((file) => (fs.existsSync(file) ? fs.readFileSync(file) : [])),
    );
  const unlogged = await boot(pool, "first", false);
  unlogged.cache.delete(KEYS[0]);
  unlogged.release();
  const { lastStart, state: none } = await lose();
  assert.deepEqual([lastStart, none.filter(Boolean)], ["discarded", []]);
  (await boot(pool, "first")).release();
  assert.deepEqual((await lose()).state, state.with(0, undefined));
  // With the pool sound, a damaged log is made anew.
  patchFile(logPaths(pool)[1], 3, "?");
  (await boot(pool, "first")).release();
  assert.deepEqual((await lose()).state, state.with(0, undefined));
});

test("a clean copy that is put back does not take up the newer log", async () => {
  const { pool, state } = await loggedPool();
  const stopCleanly = ({ cache, file, release }) => [cache.store.background.close(), file.markClean(), release()];
  stopCleanly(await boot(pool, "first"));
  const backup = fs.readFileSync(pool);
  const later = await boot(pool, "first");
  later.cache.delete(KEYS[0]);
  stopCleanly(later);
  fs.writeFileSync(pool, backup);
  (await boot(pool, "first")).release();
  const found = await afterPowerLoss(
    fs.readFileSync(pool),
    logPaths(pool).map((file) => fs.readFileSync(file)),
  );
  assert.deepEqual(found.state, state);
});

test("half of a log, or another pool's, is never used", async () => {
  const [own, other] = [await loggedPool(), await loggedPool()];
  assert.equal((await afterPowerLoss(own.image, other.logs)).lastStart, "discarded");
  fs.rmSync(logPaths(own.pool)[0]);
  const { report, release } = await boot(own.pool, "after the loss");
  release();
  assert.equal(report.lastStart, "discarded");
});

test("a crashed pool is on the disk before its log is made anew", async (t) => {
  const { pool, state } = await loggedPool();
  fs.rmSync(`${pool}.versions`);
  let image;
  watchDisk(t, pool, () => {
    image ??= fs.readFileSync(pool);
  });
  (await boot(pool, "first")).release();
  assert.deepEqual((await afterPowerLoss(image, [])).state, state);
});

test("the log stays bounded within one round of small requests that each copy a large item", async () => {
  const pool = scratchPool();
  const { cache, release } = await boot(pool, "first");
  cache.set("key", "v".repeat(400_000));
  for (let nth = 0; nth < 100; nth++) {
    cache.write("append", "key", "v");
    assert.ok(logPaths(pool).reduce((sum, file) => sum + fs.statSync(file).size, 0) < 5 * 2 * MIB);
  }
  release();
});

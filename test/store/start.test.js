import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { OperatorError } from "../../dist/base/errors.js";
import { Counters } from "../../dist/metrics/counters.js";
import { Region, Size } from "../../dist/pmem/layout.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { Cache } from "../support/cache.js";
import { MIB } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";
import { patchFile, scratchFolder, scratchPool, snapshot } from "../support/scratch.js";

const OPTIONS = { itemMaxBytes: MIB, evicts: true, locksReads: false };

/** Starts on a pool, does `work`, and then dies, unless `work` returns "stop". Returns the report of the start. */
async function run(pool, work = () => {}, request = {}) {
  const { file, shared, report, release } = await startStore({
    path: pool,
    poolBytes: 2 * MIB,
    ...OPTIONS,
    bootId: "first",
    ...request,
  });
  try {
    const cache = new Cache(await attachStore(shared, new Counters(Counters.share(1), 0), OPTIONS));
    if (work(cache) === "stop") file.markClean();
  } finally {
    release();
  }
  return report;
}

const write = (cache) => cache.set("key", "a precious value");
const writeAndStop = (cache) => write(cache) && "stop";
const expectValue = (cache) => assert.equal(cache.get("key"), "a precious value");
const summary = ({ lastStart, items, wasChecked }) => [lastStart, items, wasChecked];

test("a missing or empty file becomes a private, fully allocated pool", async () => {
  for (const prepare of [() => {}, (pool) => fs.writeFileSync(pool, "")]) {
    const pool = scratchPool();
    prepare(pool);
    assert.deepEqual(summary(await run(pool)), ["created", 0, false]);
    assert.ok(fs.statSync(pool).blocks * 512 >= 2 * MIB);
    const files = fs.readdirSync(path.dirname(pool)).sort();
    assert.deepEqual(files, ["cache.pool", "cache.pool.access", "cache.pool.versions"]);
    for (const name of files) assert.equal(fs.statSync(path.join(path.dirname(pool), name)).mode & 0o777, 0o600);
  }
});

test("what a crash during creation left behind is built over", async () => {
  const pool = scratchPool();
  fs.writeFileSync(`${pool}.creating`, Buffer.alloc(3 * MIB, 0xff));
  await run(pool, write);
  assert.equal(fs.existsSync(`${pool}.creating`), false);
  await run(pool, expectValue);
});

test("a start removes what a killed resize or rebuild left", async () => {
  const pool = scratchPool();
  await run(pool, write);
  const before = fs.readdirSync(path.dirname(pool)).sort();
  for (const stem of ["creating", "roomy", "roomy.creating"])
    for (const suffix of ["", ".access", ".versions"]) fs.writeFileSync(`${pool}.${stem}${suffix}`, "left");
  await run(pool, expectValue);
  assert.deepEqual(fs.readdirSync(path.dirname(pool)).sort(), before);
});

test("a link to a pool that is yet to be made stays a link", async () => {
  const [link, pool] = [scratchPool(), scratchPool()];
  fs.symlinkSync(pool, link);
  await run(link, write);
  assert.ok(fs.lstatSync(link).isSymbolicLink());
  assert.deepEqual(summary(await run(pool, expectValue)), ["recovered", 1, false]);
});

test("a clean pool is served after a reboot, wherever it was copied, and keeps its size", async () => {
  const [pool, copy] = [scratchPool(), scratchPool()];
  await run(pool, writeAndStop);
  fs.copyFileSync(pool, copy);
  assert.deepEqual(summary(await run(copy, expectValue, { bootId: "second", poolBytes: undefined })), [
    "clean",
    1,
    false,
  ]);
  assert.equal(fs.statSync(copy).size, 2 * MIB);
});

test("a crashed pool is served with no check, and its versions keep their inode under a new generation", async () => {
  const pool = scratchPool();
  const versions = () => [fs.statSync(`${pool}.versions`).ino, fs.readFileSync(`${pool}.versions`).readInt32LE(0)];
  await run(pool, write);
  const [inode, generation] = versions();
  assert.deepEqual(summary(await run(pool, expectValue)), ["recovered", 1, false]);
  assert.deepEqual(versions(), [inode, generation + 1]);
});

test("a crashed pool that was copied, moved or written over by a copy is checked in full", async () => {
  const [pool, copy, moved] = [scratchPool(), scratchPool(), scratchPool()];
  await run(pool, write);
  fs.copyFileSync(pool, copy);
  await run(pool, (cache) => cache.set("later", "x"));
  fs.copyFileSync(copy, pool);
  assert.deepEqual(summary(await run(pool, expectValue)), ["recovered", 1, true]);
  assert.deepEqual(summary(await run(copy, expectValue)), ["recovered", 1, true]);
  fs.renameSync(copy, moved);
  assert.deepEqual(summary(await run(moved, expectValue)), ["recovered", 1, true]);
  assert.deepEqual(summary(await run(moved, expectValue)), ["recovered", 1, false]);
});

test("a copy that fails its check is refused and left untouched", async () => {
  const [pool, copy] = [scratchPool(), scratchPool()];
  await run(pool, write);
  fs.copyFileSync(pool, copy);
  patchFile(copy, fs.readFileSync(copy).indexOf("precious"), "v");
  const before = snapshot(path.dirname(copy));
  await assert.rejects(run(copy), /is damaged: an item fails its checksum/);
  assert.deepEqual(snapshot(path.dirname(copy)), before);
});

test(`random damage to a copy ends in a refusal or in true values (seed ${SEED})`, async () => {
  const random = new Random();
  const pool = scratchPool();
  const values = Array.from({ length: 300 }, () => random.bytes(random.below(100)));
  await run(pool, (cache) => values.map((value, nth) => cache.set(`k${nth}`, value)));
  const original = fs.readFileSync(pool);
  // Past the header, and only the bytes that are in use.
  const targets = [...original.keys()].filter((at) => at >= 4096 && original[at] !== 0);
  let refusals = 0;
  for (let round = 0; round < 150; round++) {
    const copy = scratchPool();
    const damaged = Buffer.from(original);
    damaged[random.pick(round % 2 ? targets : targets.slice(0, 200))] ^= 1 << random.below(8);
    fs.writeFileSync(copy, damaged);
    const expectTruth = (cache) =>
      values.map((value, nth) => assert.ok([value, undefined].includes(cache.get(`k${nth}`))));
    await run(copy, expectTruth).catch((error) => {
      assert.ok(error instanceof OperatorError, error.stack);
      refusals++;
    });
    fs.rmSync(path.dirname(copy), { recursive: true });
  }
  assert.ok(refusals > 75);
});

test("a pool that was open when the host went down is set aside, and only the last such is kept", async () => {
  const pool = scratchPool();
  let casId = 0;
  const writeAfresh = (cache) => {
    assert.equal(cache.get("key"), undefined);
    write(cache);
    assert.ok(cache.item("key").casId > casId, "a CAS id repeats");
    casId = cache.item("key").casId;
  };
  await run(pool, writeAfresh);
  for (const bootId of ["second", "third"]) {
    const old = fs.readFileSync(pool);
    const report = await run(pool, writeAfresh, { bootId, poolBytes: undefined });
    assert.deepEqual([report.lastStart, report.items, report.setAsideAs], ["discarded", 0, `${pool}.untrusted`]);
    assert.ok(fs.readFileSync(report.setAsideAs).equals(old));
    assert.equal(fs.statSync(pool).size, 2 * MIB);
  }
  assert.equal(fs.readdirSync(path.dirname(pool)).length, 4);
});

test("an untrusted pool, and the one set aside before it, stay as they are if the start is refused", async (t) => {
  const pool = scratchPool();
  await run(pool, write);
  await run(pool, write, { bootId: "second" });
  const before = snapshot(path.dirname(pool));
  const statfs = t.mock.method(fs, "statfsSync", () => ({ blocks: 1, bfree: -1, bavail: -1, bsize: 4096 }));
  await assert.rejects(run(pool, write, { bootId: "third" }), /no room to keep it beside a new one/);
  statfs.mock.restore();
  t.mock.method(fs, "fsyncSync", () => fs.openSync("", "r"));
  await assert.rejects(run(pool, write, { bootId: "third" }), OperatorError);
  assert.deepEqual(snapshot(path.dirname(pool)), before);
});

test("a crash while an untrusted pool is replaced leaves it to be replaced again", async (t) => {
  const pool = scratchPool();
  await run(pool, write);
  t.mock.method(fs, "renameSync", () => assert.fail("the crash"), { times: 1 });
  await assert.rejects(run(pool, write, { bootId: "second" }), /the crash/);
  assert.equal((await run(pool, write, { bootId: "second" })).lastStart, "discarded");
  assert.ok(fs.readFileSync(`${pool}.untrusted`).includes("precious"));
});

test("a link in place of a file that the server makes is not followed", async () => {
  for (const suffix of ["creating", "versions", "access"]) {
    const pool = scratchPool();
    const other = path.join(scratchFolder(), "other");
    fs.writeFileSync(other, "someone else's");
    fs.symlinkSync(other, `${pool}.${suffix}`);
    await assert.rejects(run(pool), OperatorError);
    assert.equal(fs.readFileSync(other, "utf8"), "someone else's");
  }
});

test("a get changes no byte of the pool", async () => {
  const pool = scratchPool();
  await run(pool, (cache) => {
    write(cache);
    const before = fs.readFileSync(pool);
    expectValue(cache);
    assert.ok(before.equals(fs.readFileSync(pool)));
  });
});

for (const [how, end] of [
  ["a clean stop", "stop"],
  ["a kill", undefined],
]) {
  test(`after ${how}, a damaged last intent costs a full check, where a torn one would not`, async () => {
    const pool = scratchPool();
    await run(pool, (cache) => ["one", "two", "six"].map((value) => cache.set("key", value)) && end);
    const image = fs.readFileSync(pool);
    const [even, odd] = [0, 1].map((slot) => Region.intents + slot * Size.intent);
    const last = image.readInt32LE(even + 4) > image.readInt32LE(odd + 4) ? even : odd;
    patchFile(pool, last, [image[last] ^ 1]);
    assert.equal((await run(pool, (cache) => assert.equal(cache.get("key"), "six"))).wasChecked, true);
  });
}

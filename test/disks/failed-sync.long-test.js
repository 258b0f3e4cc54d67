import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { serve } from "../support/server.js";
import { countWith, exitOf, isClean, keysUpTo, launchServer, POWER, setAll, startOf } from "./kit.js";

const KEYS = keysUpTo(500);
const VALUE = "v".repeat(3000);
const FAULT = /disk fault: the pool .* could not be written/;
const options = needsLoopDisk();

/** A server whose values lie in pages that the disk will refuse. */
async function serveUnwritable(t, flags = []) {
  const disk = loopDisk(t, { isThin: true });
  const server = await serve(t, ["-m", 4, ...flags], disk);
  disk.sync();
  await setAll(server.client, KEYS, VALUE);
  disk.refuseWrites();
  return { disk, server };
}

/** As the kernel does every half minute. */
const writeBack = (disk) => spawnSync("sync", ["-f", disk.folder]);

async function assertMendedByNextRun(t, disk, flags = [], start = ["recovered", true]) {
  disk.acceptWrites();
  const server = await serve(t, flags, disk);
  assert.deepEqual(await startOf(server), start);
  assert.equal(await server.stop("SIGTERM"), 0);
  disk.remount();
  const last = await serve(t, flags, disk);
  assert.deepEqual([await startOf(last), await countWith(last.client, KEYS, VALUE)], [["clean", false], KEYS.length]);
}

test(
  "a sync that fails at a stop is a disk fault, and is remembered until the pages are written",
  options,
  async (t) => {
    const { disk, server } = await serveUnwritable(t);
    assert.equal(await server.stop("SIGTERM"), 1);
    assert.match(server.log.at(-1).msg, FAULT);
    const refused = await exitOf(await launchServer(disk.pool));
    assert.deepEqual([refused.status, isClean(disk.pool)], [1, false]);
    assert.match(refused.stderr, FAULT);
    await assertMendedByNextRun(t, disk);
  },
);

test("a write-back that fails under a running server ends it, and a log then rebuilds the pool", options, async (t) => {
  const { disk, server } = await serveUnwritable(t, POWER);
  writeBack(disk);
  assert.equal((await exitOf(server.process)).status, 1);
  assert.match(server.log.at(-1).msg, FAULT);
  await assertMendedByNextRun(t, disk, POWER, ["rebuilt", false]);
});

test("a write-back that fails after a kill is noticed by the next start", options, async (t) => {
  const { disk, server } = await serveUnwritable(t);
  await server.stop();
  writeBack(disk);
  await assertMendedByNextRun(t, disk);
});

import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { StateField } from "../../dist/pmem/pool-state.js";
import { releaseRoom } from "../../dist/store/wal/room.js";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { patchFile } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { countWith, exitOf, keysUpTo, launchServer, MIB, POWER, setAll } from "./kit.js";

const FLAGS = [...POWER, "-m", 8];
const KEYS = keysUpTo(50);
const contentOf = (round) => `${round}`.padEnd(50_000, "v");

for (const type of ["ext4", "xfs"]) {
  test(`on ${type}, the log has its room on a disk that others have filled`, needsLoopDisk(type), async (t) => {
    const disk = loopDisk(t, { type });
    const server = await serve(t, FLAGS, { pool: disk.pool });
    disk.fill(MIB);
    for (let round = 0; round < 30; round++) await setAll(server.client, KEYS, contentOf(round));
    assert.ok((await server.client.stats()).log_bytes_written > 64 * MIB);

    await server.stop();
    patchFile(disk.pool, StateField.bootId, "another boot");
    disk.fill(MIB);
    const { client } = await serve(t, FLAGS, { pool: disk.pool });
    assert.equal((await client.stats()).last_start, "rebuilt");
    assert.equal(await countWith(client, KEYS, contentOf(29)), KEYS.length);
  });
}

test("a disk that is too small for the log is refused at first, and left as it was", needsLoopDisk(), async (t) => {
  const disk = loopDisk(t);
  const { status, stderr } = await exitOf(await launchServer(disk.pool, [...POWER, "-m", 32]));
  assert.equal(status, 1);
  assert.match(stderr, /the log of .* needs 132 MiB, which is \d+ MiB more than its disk has free; free some space/);
  assert.ok(!fs.readdirSync(disk.folder).some((name) => name.includes(".log")));
});

for (const [how, last] of [
  ["a kill", "recovered"],
  ["a power loss", "rebuilt"],
]) {
  test(`a log with no reserved room that has filled its disk starts again after ${how}`, needsLoopDisk(), async (t) => {
    const disk = loopDisk(t);
    const server = await serve(t, FLAGS, { pool: disk.pool });
    // As release 0.1.0 leaves it.
    releaseRoom(disk.pool);
    disk.fill(6 * MIB);
    let acknowledged = 0;
    while ((await server.client.set("key", contentOf(acknowledged + 1)).catch(() => "gone")) === "STORED")
      acknowledged++;
    assert.equal((await server.process.exited).status, 1);
    if (last === "rebuilt") patchFile(disk.pool, StateField.bootId, "another boot");

    const next = await serve(t, FLAGS, { pool: disk.pool });
    assert.equal((await next.client.stats()).last_start, last);
    assert.ok([contentOf(acknowledged), contentOf(acknowledged + 1)].includes(await next.client.get("key")));
    assert.equal(await next.client.set("key", contentOf(0)), "STORED");
    await next.logged(/too little room for the log/);
  });
}

for (const [what, suffix] of [
  ["pool", ""],
  ["log", ".log.0"],
  ["log", ".log.1"],
]) {
  test(`no write is acknowledged once the ${what} ${suffix} is deleted`, async (t) => {
    const server = await serve(t, FLAGS);
    assert.equal(await server.client.set("key", "v"), "STORED");
    fs.rmSync(server.pool + suffix);
    assert.equal(await server.client.set("key", "v").catch(() => "no reply"), "no reply");
    assert.equal((await server.process.exited).status, 1);
    assert.match(server.log.at(-1).msg, new RegExp(`^the ${what} .* was deleted, moved or replaced`));
  });
}

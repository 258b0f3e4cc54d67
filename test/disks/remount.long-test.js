import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { StateField } from "../../dist/pmem/pool-state.js";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { patchFile, scratchFolder } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { tool } from "../tools/kit.js";
import { countWith, keysUpTo, POWER, setAll, startOf } from "./kit.js";

const KEYS = keysUpTo(200);
const SMALL = ["-m", 4];
const EXT4 = needsLoopDisk();

/** Runs the server as a container would: in a new mount namespace, with this mounted on /sys. */
const contained = (type) => [
  ...["unshare", "--mount", "sh", "-c"],
  `umount --lazy /sys && mount -t ${type} none /sys && exec "$0" "$@"`,
  process.execPath,
];

/** The disk has the old values, and only the page cache has what `write` does. */
async function loseWrites(t, disk, flags, write, command) {
  const server = await serve(t, [...SMALL, ...flags], { pool: disk.pool, command });
  await setAll(server.client, KEYS, "old");
  disk.sync();
  await write(server.client);
  await server.stop();
  disk.fail();
  disk.remount();
}

const writeAll = (client) => setAll(client, KEYS, "new");

for (const type of ["ext4", "xfs"]) {
  test(`${type}: after a failure and a remount, the log gives back every write`, needsLoopDisk(type), async (t) => {
    const disk = loopDisk(t, { type });
    await loseWrites(t, disk, POWER, writeAll);
    const server = await serve(t, POWER, disk);
    assert.deepEqual([await startOf(server), await countWith(server.client, KEYS, "new")], [["rebuilt", false], 200]);
  });
}

test("without a log, no old value is served or dumped, even from another device", EXT4, async (t) => {
  const disk = loopDisk(t);
  await loseWrites(t, disk, [], writeAll);
  disk.unmount();
  // This one takes the loop device.
  loopDisk(t);
  disk.mount();
  assert.match((await tool("dump", disk.pool)).stderr, /its disk was unmounted/);
  const server = await serve(t, [], disk);
  assert.deepEqual([await startOf(server), await countWith(server.client, KEYS, "old")], [["discarded", false], 0]);
});

for (const type of ["ext4", "xfs", "btrfs"]) {
  test(`${type}: a new mount namespace is no remount, and costs no check`, needsLoopDisk(type), async (t) => {
    const disk = loopDisk(t, { type });
    const options = { pool: disk.pool, command: contained("sysfs") };
    const first = await serve(t, SMALL, options);
    await writeAll(first.client);
    await first.stop();
    const second = await serve(t, [], options);
    assert.deepEqual([await startOf(second), await countWith(second.client, KEYS, "new")], [["recovered", false], 200]);
    await second.stop();
    disk.remount();
    assert.deepEqual(await startOf(await serve(t, [], options)), ["discarded", false]);
  });
}

test("on an overlay, which has no witness, a start in a new namespace checks and recovers", EXT4, async (t) => {
  const disk = loopDisk(t);
  const [upper, work, merged] = [`${disk.folder}/upper`, `${disk.folder}/work`, scratchFolder()];
  execFileSync("mkdir", [upper, work]);
  const layers = `lowerdir=${scratchFolder()},upperdir=${upper},workdir=${work}`;
  execFileSync("mount", ["-t", "overlay", "-o", layers, "overlay", merged]);
  t.after(() => execFileSync("umount", ["--lazy", merged]));
  const options = { pool: `${merged}/cache.pool`, command: contained("sysfs") };
  let server = await serve(t, [...SMALL, ...POWER], options);
  for (const request of ["set key:0 0 0 1\r\nx", "touch key:1 1000", "delete key:2"]) {
    await writeAll(server.client);
    await server.client.ask(request);
    await server.stop();
    server = await serve(t, POWER, options);
    assert.deepEqual(await startOf(server), ["recovered", true]);
  }
  assert.equal(await countWith(server.client, KEYS, "new"), 199);
});

for (const [request, expected] of [
  ["set key:0 0 0 3\r\nnew", "new"],
  ["delete key:0", undefined],
  ["touch key:0 -1", undefined],
  ["flush_all", undefined],
]) {
  test(`with /sys hidden, a pool that lacks one ${request.split(" ")[0]} of its log is rebuilt`, EXT4, async (t) => {
    const [disk, command] = [loopDisk(t), contained("tmpfs")];
    await loseWrites(t, disk, POWER, (client) => client.ask(request), command);
    const server = await serve(t, POWER, { pool: disk.pool, command });
    assert.deepEqual([(await startOf(server))[0], await server.client.get("key:0")], ["rebuilt", expected]);
  });
}

test("a killed pool with no witness, as release 0.1.0 leaves it, is checked and served", async (t) => {
  const first = await serve(t, SMALL);
  await writeAll(first.client);
  await first.stop();
  patchFile(first.pool, StateField.witnessedFile, Buffer.alloc(StateField.end - StateField.witnessedFile));
  const second = await serve(t, [], first);
  assert.deepEqual([await startOf(second), await countWith(second.client, KEYS, "new")], [["recovered", true], 200]);
});

import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { test } from "node:test";
import { doorbellPath, ringPath, WAKEUP_BYTE } from "../../dist/protocol/ring-layout.js";
import { count, serveDirect, text } from "../client/direct-kit.js";
import { eventually } from "../support/client.js";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { needsLinux } from "../support/needs.js";
import { serve } from "../support/server.js";
import { countWith, exitOf, keysUpTo, setAll } from "./kit.js";

const KEYS = keysUpTo(2000);
const VALUE = "v".repeat(500);

async function serveFilled(t, options) {
  const server = await serve(t, ["-m", 4], options);
  await setAll(server.client, KEYS, VALUE);
  return server;
}

async function assertEndsWith(server, cause) {
  setAll(server.client, KEYS, VALUE).catch(() => {});
  assert.equal((await exitOf(server.process)).status, 1);
  assert.match(server.log.at(-1).msg, cause);
}

test("a truncated pool ends the server with a line that says so", needsLinux, async (t) => {
  const server = await serveFilled(t);
  fs.truncateSync(server.pool, 8192);
  await assertEndsWith(server, /SIGBUS: ".*cache.pool" was truncated/);
});

test("so does a full disk on btrfs, where an overwrite needs a new block", needsLoopDisk("btrfs"), async (t) => {
  const disk = loopDisk(t, { type: "btrfs" });
  const server = await serveFilled(t, disk);
  disk.sync();
  // After a second round, no block is left that was preallocated for these pages.
  await setAll(server.client, KEYS, VALUE);
  disk.sync();
  disk.fill();
  await assertEndsWith(server, /SIGBUS: the disk of ".*cache.pool" is full/);
});

test("so does a file system that has failed", needsLoopDisk("xfs"), async (t) => {
  const disk = loopDisk(t, { type: "xfs" });
  const server = await serveFilled(t, disk);
  disk.sync();
  disk.fail();
  await assertEndsWith(server, /disk fault/);
});

test("a truncated access file grows again, and the server serves on", needsLinux, async (t) => {
  const server = await serveFilled(t);
  const access = `${server.pool}.access`;
  const { size } = fs.statSync(access);
  for (let round = 0; round < 15; round++) {
    fs.truncateSync(access);
    assert.equal(await countWith(server.client, KEYS, VALUE), KEYS.length);
    assert.equal(fs.statSync(access).size, size);
  }
  assert.equal(await server.stop("SIGTERM"), 0);
});

test("one that cannot be grown again gives way to private memory", needsLinux, async (t) => {
  const server = await serveFilled(t);
  fs.renameSync(`${server.pool}.access`, `${server.pool}.away`);
  fs.truncateSync(`${server.pool}.away`);
  assert.equal(await countWith(server.client, KEYS, VALUE), KEYS.length);
  assert.equal(await server.stop("SIGTERM"), 0);
});

test("a client that truncates its mailbox loses it, and nobody else notices", needsLinux, async (t) => {
  const { server, cache } = await serveDirect(t, ["-m", 4]);
  for (let round = 0; round < 15; round++) {
    const socket = net.connect(doorbellPath(server.pool)).on("error", () => {});
    const [offer] = await once(socket, "data");
    fs.truncateSync(ringPath(server.pool, JSON.parse(offer).id));
    socket.write(WAKEUP_BYTE);
    await eventually(() => socket.destroyed, "the mailbox is closed");
  }
  await eventually(() => cache.set("k", "v").then(() => count(server, "mailbox_requests")), "a mailbox works");
  assert.deepEqual([text(cache.getSync("k")), await server.stop("SIGTERM")], ["v", 0]);
});

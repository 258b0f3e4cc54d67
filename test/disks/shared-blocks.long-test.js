import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { sharedRanges } from "../../dist/base/extents.js";
import { eventually } from "../support/client.js";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { serve } from "../support/server.js";
import { countWith, exitOf, keysUpTo, launchServer, setAll } from "./kit.js";

const KEYS = keysUpTo(20_000);
const [OLD, NEW] = ["o", "n"].map((letter) => letter.repeat(500));
const options = needsLoopDisk("xfs");

async function serveOnXfs(t) {
  const disk = loopDisk(t, { type: "xfs" });
  const server = await serve(t, ["-m", 16], disk);
  await setAll(server.client, KEYS, OLD);
  return { disk, server, files: ["", ".access", ".versions"].map((suffix) => disk.pool + suffix) };
}

const clone = (file) => fs.copyFileSync(file, `${file}.backup`, fs.constants.COPYFILE_FICLONE_FORCE);

function isShared(file) {
  const fd = fs.openSync(file, "r");
  const ranges = [...sharedRanges(fd, fs.fstatSync(fd).size)].flat();
  fs.closeSync(fd);
  return ranges.length > 0;
}

async function assertServesOnFullDisk(disk, server) {
  disk.fill();
  await setAll(server.client, KEYS, NEW);
  assert.equal(await countWith(server.client, KEYS, NEW), KEYS.length);
  assert.equal(await server.stop("SIGTERM"), 0);
}

test("a pool that cp has shared is refused on a full disk, and else gets its own blocks", options, async (t) => {
  const { disk, server, files } = await serveOnXfs(t);
  await server.stop("SIGTERM");
  files.forEach(clone);
  const filler = disk.fill();
  assert.match((await exitOf(await launchServer(disk.pool))).stderr, /no space .*; free some space/);
  fs.truncateSync(filler);
  await assertServesOnFullDisk(disk, await serve(t, [], disk));
});

test("a pool that is copied while it is served gets its own blocks again", options, async (t) => {
  const { disk, server, files } = await serveOnXfs(t);
  files.forEach(clone);
  await eventually(() => !files.some(isShared), "no block is shared");
  await assertServesOnFullDisk(disk, server);
});

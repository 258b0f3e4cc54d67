import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { freePort, serve } from "../support/server.js";
import { isClean, POWER } from "./kit.js";

async function serveWatched(t, flags = []) {
  const port = await freePort();
  const server = await serve(t, ["-m", 2, "--http-port", port, ...flags]);
  return { server, health: async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).status };
}

function replace(file) {
  fs.copyFileSync(file, `${file}.copy`);
  fs.renameSync(`${file}.copy`, file);
}

for (const [what, flags, lose] of [
  ["a deleted pool", [], (pool) => fs.rmSync(pool)],
  ["a replaced pool", [], replace],
  ["a deleted log", POWER, (pool) => fs.rmSync(`${pool}.log.0`)],
]) {
  test(`${what} is logged, fails /healthz, and makes the stop unclean`, async (t) => {
    const { server, health } = await serveWatched(t, flags);
    assert.equal(await health(), 200);
    lose(server.pool);
    assert.equal((await server.logged(/was deleted, moved or replaced/)).level, "error");
    assert.equal(await health(), 503);
    assert.equal(await server.stop("SIGTERM"), 1);
    assert.doesNotMatch(server.process.stderr, /stopped cleanly/);
    assert.ok(!fs.existsSync(server.pool) || !isClean(server.pool));
  });
}

test("a stop straight after the deletion is not clean either", async (t) => {
  const server = await serve(t, ["-m", 2]);
  fs.rmSync(server.pool);
  assert.equal(await server.stop("SIGTERM"), 1);
  assert.match(server.log.at(-1).msg, /the stop is not clean: the pool .* was deleted/);
});

test("a pool that is moved back is healthy again", async (t) => {
  const { server, health } = await serveWatched(t);
  fs.renameSync(server.pool, `${server.pool}.away`);
  await server.logged(/was deleted, moved or replaced/);
  fs.renameSync(`${server.pool}.away`, server.pool);
  await server.logged(/have their names again/);
  assert.deepEqual([await health(), await server.stop("SIGTERM"), isClean(server.pool)], [200, 0, true]);
});

// Resizing, convert and --max-downtime.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Root } from "../../dist/store/item/root.js";
import { sampledNames } from "../support/baselines.js";
import { eventually } from "../support/client.js";
import { Random } from "../support/random.js";
import { patchFile, scratchFile, snapshot } from "../support/scratch.js";
import { freePort, launch, MAIN, Server, serve } from "../support/server.js";
import { assortment, contents, contentsOfPool, copyOf, poolWith, put, tool } from "./kit.js";

const items = assortment(new Random(), 4000, [0, 7, 300, 300, 300, 5000]);
for (const size of [70_000, 900_000]) items.set(`large:${size}`, { value: "v".repeat(size), flags: 0, expiry: 0 });
const keys = [...items.keys()];
const original = await poolWith(items, ["-m", 16]);
const filesBeside = (pool) => fs.readdirSync(path.dirname(pool)).sort();

test("another -m resizes up and down after a crash, and keeps items, CAS ids, marks and a delayed flush", async (t) => {
  let server = await serve(t, [], { pool: copyOf(original) });
  const casIds = new Map();
  await server.client.ask("ms stale 1 q\r\nv\r\nmd stale I q\r\nflush_all 9999");
  await contents(server.client, keys, casIds);
  const deadline = () => fs.readFileSync(server.pool).readUInt32LE(Root.flushDeadline);
  const due = deadline();
  for (const mib of [40, 10]) {
    await server.stop("SIGKILL");
    server = await serve(t, ["-m", mib], { pool: server.pool });
    const found = new Map();
    assert.deepEqual([await contents(server.client, keys, found), found], [items, casIds]);
    const { last_start, limit_maxbytes } = await server.client.stats();
    assert.deepEqual(
      [last_start, Number(limit_maxbytes), fs.statSync(server.pool).size, deadline()],
      ["recovered", mib << 20, mib << 20, due],
    );
  }
  assert.equal(await server.client.ask("mg stale"), "HD X W");
  assert.ok(Number((await server.client.ask("ms new 1 c\r\nv")).slice(4)) > Math.max(...casIds.values()));
  assert.deepEqual(filesBeside(server.pool), [
    "cache.pool",
    "cache.pool.access",
    "cache.pool.doorbell",
    "cache.pool.versions",
  ]);
});

test("a size that is too small is refused with one that does; convert -m drops items and counts them", async () => {
  const pool = copyOf(original);
  const before = snapshot(path.dirname(pool));
  const { status, stderr } = await tool("-e", pool, "-m", 3, "-p", await freePort(), "--http-port", 0);
  assert.deepEqual([status, snapshot(path.dirname(pool))], [1, before]);
  const [, enough] = stderr.match(/do not fit in 3 MiB; give -m (\d+) or more/);
  assert.ok(enough < 12);
  const server = await Server.start(["-m", enough], { pool });
  assert.deepEqual(await contents(server.client, keys).finally(() => server.stop("SIGTERM")), items);

  const counts = (await tool("convert", pool, "-m", 3)).stderr
    .replaceAll(",", "")
    .match(/kept (\d+) items dropped (\d+)/);
  const kept = await contentsOfPool(pool, keys);
  assert.deepEqual(counts.slice(1).map(Number), [kept.size, items.size - kept.size]);
  assert.deepEqual(kept, new Map([...items].filter(([key]) => kept.has(key))));
  assert.ok(kept.size > 500 && kept.size < items.size);
});

test("convert takes a pool from index to index", async () => {
  const pool = copyOf(original);
  for (const indexName of sampledNames(3).toReversed()) {
    assert.match(
      (await tool("convert", pool, "--index", indexName)).stderr,
      new RegExp(`on ${indexName}: kept 4,002 items, dropped 0`),
    );
  }
  assert.match((await tool("check", pool)).stdout, /is sound: 4,002 items/);
  assert.deepEqual(await contentsOfPool(pool, keys), items);
});

test("killed or interrupted while it builds, a resize leaves the old pool or the new one, and no litter", async () => {
  const many = new Map(
    Array.from({ length: 150_000 }, (_, nth) => [`k${nth}`, { value: "v".repeat(50), flags: 0, expiry: 0 }]),
  );
  const source = await poolWith(many, ["-m", 32]);
  for (const [signal, args, sign] of [
    ["SIGKILL", ["-p", await freePort(), "--http-port", 0, "-m", 48, "-e"], ".creating"],
    ["SIGKILL", ["convert", "-m", 48], ".creating.access"],
    ["SIGINT", ["convert", "-m", 48], ".creating.access"],
  ]) {
    const pool = copyOf(source);
    const { child, exited } = launch([MAIN, ...args.map(String), pool]);
    await eventually(() => fs.existsSync(pool + sign) || fs.statSync(pool).size > 32 << 20, "it builds");
    child.kill(signal);
    await exited;
    if (signal === "SIGINT") assert.doesNotMatch(filesBeside(pool).join(), /creating/);
    assert.match((await tool("check", pool)).stdout, /is sound: 150,000 items/);
    assert.equal((await contentsOfPool(pool, ["k0", "k149999"])).size, 2);
    assert.doesNotMatch(filesBeside(pool).join(), /creating/);
  }
});

test("a resize or a convert that cannot make a file says so in one line, and leaves no draft", async () => {
  const resize = ["-p", await freePort(), "--http-port", 0, "--log-level", "error", "-m", 20, "-e"];
  for (const args of [resize, ["convert", "-m", 20]]) {
    for (const suffix of ["access", "versions"]) {
      const pool = copyOf(original);
      fs.mkdirSync(`${pool}.creating.${suffix}`);
      const before = filesBeside(pool);
      const { status, stderr } = await tool(...args, pool);
      assert.match(`${status} ${stderr}`, new RegExp(`^1 stillcached: cannot use ".*creating.${suffix}": .*\\n$`));
      assert.deepEqual(filesBeside(pool), before);
    }
  }
});

test("--max-downtime keeps a pool that was just in use, and empties an older one without repeating a CAS id", async (t) => {
  const first = await serve(t, ["--max-downtime", 600], { pool: copyOf(original) });
  await put(first.client, items);
  const stamp = () => fs.readFileSync(first.pool).readUInt32LE(Root.lastAlive);
  const atStart = stamp();
  await eventually(() => stamp() > atStart, "a running server keeps its stamp fresh");
  const second = await first.restart("SIGKILL");
  const { casId } = (await second.client.gets([keys.at(-1)])).get(keys.at(-1));
  await second.stop("SIGTERM");
  patchFile(first.pool, Root.lastAlive, new Uint8Array(Uint32Array.of(stamp() - 700).buffer));
  await tool("restore", first.pool, scratchFile("add k 0 0 1\r\nv\r\n"));
  const third = await serve(t, first.flags, { pool: first.pool });
  const { last_start, curr_items, limit_maxbytes } = await third.client.stats();
  assert.deepEqual([last_start, curr_items, limit_maxbytes], ["discarded", "0", String(16 << 20)]);
  assert.ok(Number((await third.client.ask("ms new 1 c\r\nv")).slice(4)) > casId);
  await third.logged(/down for 7\d\d s, which is more than --max-downtime/);
});

import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { encodeDump } from "../../dist/tools/dump-format.js";
import { Client } from "../support/client.js";
import { needsMemcached, startMemcached } from "../support/memcached.js";
import { Random, SEED } from "../support/random.js";
import { scratchFile, scratchPool } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { among, boxedKeys, boxedPool, placed, placesIn, unboxed, unixTime, withCache } from "./box-kit.js";
import { contents, shell, tool } from "./kit.js";

const items = placed(new Random(), 1998, 3);
items.set("\t\0odd\r", { value: "v", box: [-Infinity, -0, Number.MIN_VALUE, Infinity, 0, Number.MAX_VALUE] });
items.set("no box\n", { value: "v", box: undefined });
const backup = scratchPool();
const dumped = await tool("dump", await boxedPool(items, { crashes: true }), backup);
const flat = new Map([["flat", { value: "v", box: [1, 2, 3, 4] }]]);
const addressOf = ({ port }) => `127.0.0.1:${port}`;

async function dumpOf(entries) {
  const entryOf = ([key, { value, box }]) => ({
    key: Buffer.from(key, "latin1"),
    value: Buffer.from(value, "latin1"),
    clientFlags: 0,
    expiry: 0,
    box: box && Float64Array.from(box),
  });
  const frames = [];
  for await (const frame of encodeDump([Array.from(entries, entryOf)])) frames.push(frame);
  return scratchFile(Buffer.concat(frames));
}

test(`boxes go from a pool through two servers to a new pool, bit for bit (seed ${SEED})`, async (t) => {
  assert.equal(dumped.stderr, "dumped 2,000 items with 1,500 boxes\n");
  const [first, second] = [await serve(t, ["--box-dimensions", 3]), await serve(t, ["--box-dimensions", 3])];
  const pool = scratchPool();
  assert.equal((await tool("restore", addressOf(first), backup)).stderr, "restored 2,000 items with 1,500 boxes\n");
  for (const [from, to] of [
    [addressOf(first), addressOf(second)],
    [addressOf(second), `${pool} -m 4`],
  ]) {
    const { status, stderr } = await shell(`stillcached dump ${from} | stillcached restore ${to}`);
    assert.equal(status, 0, stderr);
  }
  assert.deepEqual(await placesIn(pool), items);
  assert.equal((await (await serve(t, [], { pool })).client.stats()).box_dimensions, "3");
});

test("a server is asked for boxes only if it has some", async (t) => {
  const server = await serve(t);
  let requests = "";
  const tap = net.createServer((socket) => {
    socket.on("data", (chunk) => {
      requests += chunk;
    });
    socket.pipe(net.connect(server.port, "127.0.0.1")).pipe(socket);
  });
  await once(tap.listen(0, "127.0.0.1"), "listening");
  t.after(() => tap.close());
  await server.client.set("key", "value");
  assert.equal((await tool("dump", addressOf(tap.address()), scratchPool())).stderr, "dumped 1 item\n");
  assert.doesNotMatch(requests, /box/);
  await server.client.ask("box_set key 1 2 3 4");
  assert.equal((await tool("dump", addressOf(tap.address()), scratchPool())).stderr, "dumped 1 item with 1 box\n");
  assert.match(requests, /box_get key/);
});

test("memcached gets every item, and the boxes are reported as left out", needsMemcached, async (t) => {
  const port = await startMemcached(t);
  const { status, stderr } = await tool("restore", addressOf({ port }), backup);
  assert.match(stderr, /^restored 2,000 items\nstillcached: 1,500 boxes were left out, since .* knows no boxes; .*\n$/);
  assert.deepEqual([status, (await contents(await Client.connect(port), [...items.keys()])).size], [1, 2000]);
});

test("so does a server or a pool with other dimensions", async (t) => {
  const [server, pool] = [await serve(t), await boxedPool(flat)];
  for (const [target, remedy] of [
    [addressOf(server), /start it with --box-dimensions 3/],
    [pool, /delete its boxes or name a new pool/],
  ]) {
    const { status, stderr } = await tool("restore", target, backup);
    assert.match(stderr, /^restored 2,000 items\n.* 1,500 boxes were left out, .* have 3 dimensions .* have 2; .*\n$/);
    assert.match(stderr, remedy);
    assert.equal(status, 1);
  }
  await server.stop("SIGTERM");
  assert.deepEqual(await placesIn(server.pool), unboxed(items));
  assert.deepEqual(await placesIn(pool), new Map([...flat, ...unboxed(items)]));
});

test("boxes of other dimensions that have expired or were flushed are not in the way", async () => {
  const [expired, flushed] = [await boxedPool(flat, { now: unixTime() - 100, exptime: 5 }), await boxedPool(flat)];
  await withCache(flushed, (cache) => cache.flush());
  for (const pool of [expired, flushed]) {
    assert.equal((await tool("restore", pool, backup)).stderr, "restored 2,000 items with 1,500 boxes\n");
    assert.deepEqual(await placesIn(pool), items);
  }
});

test("a target that is too small counts the boxes that found no room apart from the items", async (t) => {
  const many = placed(new Random(), 8000, 9, [7]);
  // The boxes must run out of room before the index does, and with these keys they do beside this one.
  const small = ["-m", 2, "--index", "wort"];
  const [file, pool, server] = [
    await dumpOf(many),
    scratchPool(),
    await serve(t, [...small, "-M", "--box-dimensions", 9]),
  ];
  const results = [await tool("restore", pool, file, ...small), await tool("restore", addressOf(server), file)];
  await server.stop("SIGTERM");
  for (const [nth, { status, stderr }] of results.entries()) {
    const kept = await placesIn([pool, server.pool][nth]);
    const boxes = boxedKeys(kept);
    const counts = [
      /restored (\d+) items/,
      /with (\d+) boxes/,
      /(\d+) items did not fit/,
      /(\d+) box.* lack of room/,
    ].map((pattern) => Number(stderr.replaceAll(",", "").match(pattern)?.[1] ?? 0));
    const lostBoxes = boxedKeys(among(many, kept)).length - boxes.length;
    assert.deepEqual([status, ...counts], [1, kept.size, boxes.length, many.size - kept.size, lostBoxes], stderr);
    assert.ok(lostBoxes > 0);
    for (const key of boxes) assert.deepEqual(kept.get(key), many.get(key));
  }
});

test("a key that box_set cannot spell moves to a server without its box, and that is reported", async (t) => {
  const server = await serve(t);
  const { status, stderr } = await tool("restore", addressOf(server), await dumpOf([["a b", flat.get("flat")]]));
  assert.match(stderr, /^restored 1 item\n.* 1 box was left out, since box_set cannot spell/);
  assert.deepEqual([status, (await contents(server.client, ["a b"])).size], [1, 1]);
});

test("a malformed box in a dump is named, and nothing of its frame is stored", async () => {
  for (const [box, flaw] of [
    [[0, Number.NaN, 1, 1], "has a NaN"],
    [[2, 0, 1, 1], "has a NaN, or a least coordinate above its greatest"],
    [[0, 1], "has other dimensions than those before it"],
    [Array(20).fill(0), "has more than 9 dimensions"],
  ]) {
    const pool = scratchPool();
    const { status, stderr } = await tool(
      "restore",
      pool,
      await dumpOf([...flat, ["bad", { value: "", box }]]),
      "-m",
      2,
    );
    assert.match(
      stderr,
      new RegExp(`^restored 0 items before this:\nstillcached: the box of item 2 of .* ${flaw}.*\n$`),
    );
    assert.deepEqual([status, (await placesIn(pool)).size], [1, 0]);
  }
});

import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import { test } from "node:test";
import { ByteReader } from "../../dist/tools/byte-reader.js";
import { encodeDump } from "../../dist/tools/dump-format.js";
import { readDump } from "../../dist/tools/dump-input.js";
import { Client } from "../support/client.js";
import { needsMemcached, startMemcached } from "../support/memcached.js";
import { needs, needsLinux } from "../support/needs.js";
import { Random, SEED } from "../support/random.js";
import { scratchFile, scratchFolder, scratchPool, snapshot } from "../support/scratch.js";
import { freePort, serve } from "../support/server.js";
import { assortment, contents, contentsOfPool, poolWith, put, shell, tool } from "./kit.js";

const MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool";
const items = assortment(new Random(), 3000);
const keys = [...items.keys()];
const pool = await poolWith(items, ["-m", 16], "SIGKILL");

test("a crashed pool is dumped unchanged, and restored whole into another index", async () => {
  const before = snapshot(path.dirname(pool));
  const [file, target] = [path.join(scratchFolder(), "backup"), scratchPool()];
  assert.equal((await tool("dump", pool, file)).stderr, "dumped 3,000 items\n");
  assert.deepEqual([snapshot(path.dirname(pool)), fs.readdirSync(path.dirname(file))], [before, ["backup"]]);
  assert.equal((await tool("restore", target, file, "--index", "cceh", "-m", 12)).stderr, "restored 3,000 items\n");
  const { index, poolBytes, items: count, state } = JSON.parse((await tool("inspect", target, "--json")).stdout);
  assert.deepEqual([index, poolBytes, count, state], ["cceh", 12 << 20, 3000, "clean"]);
  assert.deepEqual(await contentsOfPool(target, keys), items);
  assert.match((await tool("dump", pool, file)).stderr, /exists; name a new file/);
});

test("a live memcached moves in, and back out, with flags and expiry", needsMemcached, async (t) => {
  const [old, back, ours] = [await startMemcached(t), await startMemcached(t), await serve(t)];
  await put(await Client.connect(old), items);
  const move = (from, to) => shell(`stillcached dump 127.0.0.1:${from} | stillcached restore 127.0.0.1:${to}`);
  for (const [from, to] of [
    [old, ours.port],
    [ours.port, back],
  ]) {
    const { status, stderr } = await move(from, to);
    assert.equal(status, 0, stderr);
    assert.deepEqual(await contents(await Client.connect(to), keys), items);
  }
});

test("a memcached with more keys than a socket holds is dumped whole", needsMemcached, async (t) => {
  const port = await startMemcached(t);
  const sets = Array.from({ length: 150_000 }, (_, nth) => `set ${`${nth}`.padEnd(60, "k")} 0 0 1 noreply\r\nv\r\n`);
  await (await Client.connect(port)).ask(`${sets.join("")}mn`);
  assert.equal((await tool("dump", `127.0.0.1:${port}`, scratchPool())).stderr, "dumped 150,000 items\n");
});

test("a list of keys that opens with OK is read like one that does not", async (t) => {
  const { client, port } = await serve(t);
  const relay = net.createServer((near) => {
    const far = net.connect(port, "127.0.0.1");
    near.on("data", (request) => request.includes("metadump") && near.write("OK\r\n"));
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) socket.on("error", () => {});
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  t.after(() => relay.close());
  const dump = async () => (await tool("dump", `127.0.0.1:${relay.address().port}`, scratchPool())).stderr;
  assert.equal(await dump(), "dumped 0 items\n");
  await client.set("key", "value");
  assert.equal(await dump(), "dumped 1 item\n");
});

test("the latest expiries move from one of our servers to another unchanged", async (t) => {
  const [from, to] = [await serve(t), await serve(t)];
  for (const exptime of [4_102_444_800, 1_797_836_479_000]) await from.client.ask(`ms k${exptime} 1 T${exptime}\r\nv`);
  await shell(`stillcached dump 127.0.0.1:${from.port} | stillcached restore 127.0.0.1:${to.port}`);
  const expiriesIn = async ({ client }) => {
    client.send("lru_crawler metadump all\r\n");
    return (await client.readThrough("END\r\n")).match(/key=\S+ exp=\d+/g);
  };
  assert.deepEqual(await expiriesIn(to), await expiriesIn(from));
});

test("a dump of a server uses no item, leaves out the stale, and takes nobody's right to refill", async (t) => {
  const { client, port } = await serve(t);
  await client.ask("ms fresh 1 q\r\na\r\nms stale 1 q\r\nb\r\nmd stale I q\r\nmg promised N99");
  assert.equal((await tool("dump", `127.0.0.1:${port}`, scratchPool())).stderr, "dumped 1 item\n");
  assert.deepEqual([await client.ask("mg fresh h"), await client.ask("mg stale")], ["HD h0", "HD X W"]);
});

test("what memcached-tool dumps is restored", needs(fs.existsSync(MEMCACHED_TOOL), "memcached-tool"), async (t) => {
  const plain = new Map([...items].filter(([key]) => key.startsWith("key")));
  const [old, target] = [await startMemcached(t), scratchPool()];
  await put(await Client.connect(old), plain);
  assert.equal((await shell(`${MEMCACHED_TOOL} 127.0.0.1:${old} dump 2>&1 | stillcached restore ${target}`)).status, 0);
  assert.deepEqual(await contentsOfPool(target, keys), plain);
});

test("a target that is too small is told how many items did not fit", async (t) => {
  const [small, evicting, refusing] = [scratchPool(), await serve(t, ["-m", 2]), await serve(t, ["-m", 2, "-M"])];
  for (const [target, kept] of [
    [`${small} -m 2`, () => contentsOfPool(small, keys)],
    ...[evicting, refusing].map(({ port, client }) => [`127.0.0.1:${port}`, () => contents(client, keys)]),
  ]) {
    const { status, stderr } = await shell(`stillcached dump ${pool} | stillcached restore ${target}`);
    const lost = Number(stderr.match(/([\d,]+) items did not fit/)[1].replace(",", ""));
    assert.deepEqual([status, lost + (await kept()).size], [1, 3000]);
  }
});

test("a tool says what is wrong in one line, and makes nothing", async (t) => {
  const [server, folder] = [await serve(t), scratchFolder()];
  const fresh = path.join(folder, "new");
  for (const [args, message] of [
    [["check", server.pool], /in use by another process; stop the server first\n/],
    [["dump", server.pool, fresh], /stop the server first, or give its host:port/],
    [["convert", server.pool], /in use/],
    [["salvage", server.pool, fresh], /in use/],
    [["salvage", pool, server.pool], /exists/],
    [["check", fresh], /there is no pool at/],
    [["inspect", scratchFile("text")], /is not a stillcached pool/],
    [["dump", `127.0.0.1:${await freePort()}`, fresh], /cannot be reached \(ECONNREFUSED\)/],
    [["restore", fresh, scratchFile("")], /is empty/],
    [["restore", fresh, pool], /is not a dump/],
    [["restore", fresh, path.join(folder, "absent")], /cannot read .*: no such file/],
    [["restore", scratchFile("precious"), scratchFile("add k 0 0 1\r\nv\r\n")], /is not a stillcached pool/],
    [["salvage", pool], /NEW_POOL is missing; use: stillcached salvage POOL NEW_POOL/],
    [["check", pool, "-m", 4], /unknown flag "-m"/],
    [["convert", pool, "--index", "btree"], /give one of: wort/],
  ]) {
    const { status, stderr } = await tool(...args);
    assert.match(stderr, message);
    assert.deepEqual([status, stderr.split("\n").length, fs.readdirSync(folder)], [1, 2, []], stderr);
  }
});

test("a dump or a convert that cannot be written leaves nothing behind, and its pool whole", needsLinux, async () => {
  const [folder, before] = [scratchFolder(), snapshot(path.dirname(pool))];
  for (const [line, message] of [
    [`stillcached dump ${pool} > /dev/full`, /cannot write the dump: no space/],
    [`stillcached inspect ${pool} > /dev/full`, /^stillcached: cannot write to standard output: no space[^\n]*\n$/],
    [`ulimit -f 100; stillcached dump ${pool} backup`, /cannot write "backup": file too large/],
    [`ulimit -f 100; stillcached convert ${pool} --index cceh`, /file too large/],
  ]) {
    const { status, stderr } = await shell(line, folder);
    assert.match(stderr, message);
    assert.deepEqual([status, fs.readdirSync(folder), snapshot(path.dirname(pool))], [1, [], before]);
  }
});

async function entriesIn(content) {
  const entries = [];
  const stream = (async function* () {
    for (let at = 0; at < content.length; at += 97) yield content.subarray(at, at + 97);
  })();
  const error = await (async () => {
    for await (const batch of await readDump(new ByteReader(stream), "it")) entries.push(...batch);
  })().catch((caught) => caught);
  return { entries, error };
}

test(`every cut of a dump is noticed, and every flipped bit; no wrong item comes out (seed ${SEED})`, async () => {
  const random = new Random();
  const entry = (nth) => ({
    key: Buffer.from(`k${nth}`),
    value: Buffer.from(random.bytes(nth * 9), "latin1"),
    clientFlags: nth,
    expiry: 0,
  });
  const batches = [[0, 1, 2], [3], [4, 5]].map((batch) => batch.map(entry));
  const frames = [];
  for await (const frame of encodeDump(batches)) frames.push(frame);
  const whole = Buffer.concat(frames);
  assert.deepEqual(await entriesIn(whole), { entries: batches.flat(), error: undefined });
  const spoilt = [Buffer.concat(frames.toSpliced(1, 1)), Buffer.concat([whole, whole])];
  for (let at = 0; at < whole.length; at++) {
    spoilt.push(whole.subarray(0, at), Buffer.from(whole).fill(whole[at] ^ (1 << random.below(8)), at, at + 1));
  }
  for (const content of spoilt) {
    const { entries, error } = await entriesIn(content);
    assert.equal(error?.constructor.name, "OperatorError", error?.stack);
    assert.deepEqual(entries, batches.flat().slice(0, entries.length));
  }
});

const pairsIn = (entries) => entries.map(({ key, value }) => `${key}=${value}`);

test("memcached-tool's text is read with its banners, a byte-order mark, blank lines and bare line feeds", async () => {
  const banners = "Dumping memcache contents\n  Number of buckets: 1\n  Number of items  : 3\nDumping bucket 1 - 3\n";
  const commands = "add a 1 0 2\n\r\n\nadd b 0 0 2 noreply \r\nx\n\r\n\r\n \nadd c 0 0 1\r\ny";
  for (const text of [`\ufeff\n${commands}`, `${banners}${commands}\r\n  `]) {
    const { entries, error } = await entriesIn(Buffer.from(text));
    assert.deepEqual([pairsIn(entries), error], [["a=\r\n", "b=x\n", "c=y"], undefined]);
  }
});

test("a fault in memcached-tool's text is named, and the items before it come out", async () => {
  for (const [rest, fault] of [
    ["add b 0 0 5\r\nxy", /^item 2 of it is cut off/],
    ["add b 0 0", /^item 2 of it does not start with a line of "add KEY/],
    ["add b 4294967296 0 1\r\nx\r\n", /^item 2 of it has a number that is too large/],
    ["add b 0 0 1\r\nxy\r\n", /^item 2 of it is longer than the 1 bytes/],
    ["add b 0 0 3\r\nxy\r\n\r\n", /^item 2 of it has line ends in it that may have been changed/],
  ]) {
    const { entries, error } = await entriesIn(Buffer.from(`add a 0 0 1\r\nx\r\n${rest}`));
    assert.match(error.message, fault);
    assert.deepEqual(pairsIn(entries), ["a=x"]);
  }
  assert.match((await entriesIn(Buffer.from("\ufeffadd a 0 0 1\r\nx\r\n", "utf16le"))).error.message, /UTF-16/);
});

test("no short value comes out changed from memcached-tool's text after its line ends were converted", async () => {
  const values = [""];
  for (const value of values) if (value.length < 6) values.push(`${value}a`, `${value}\r`, `${value}\n`);
  const conversions = [(text) => text, (text) => text.replace(/\r?\n/g, "\r\n"), (text) => text.replace(/\r\n/g, "\n")];
  for (const value of values) {
    const text = ["k", "l"].map((key) => `add ${key} 0 0 ${value.length}\r\n${value}\r\n`).join("");
    for (const converted of [text, text.slice(text.length / 2)].flatMap((dump) => conversions.map((to) => to(dump)))) {
      const { entries, error } = await entriesIn(Buffer.from(converted));
      for (const entry of entries) assert.equal(String(entry.value), value, JSON.stringify(converted));
      if (converted === text) assert.deepEqual([entries.length, error], [2, undefined]);
    }
  }
});

test("no item of a pool's dump outlives a delayed flush", async (t) => {
  const server = await serve(t, ["-m", 2]);
  const deadline = Math.floor(Date.now() / 1000) + 100_000;
  for (const [key, expiry] of Object.entries({ never: 0, sooner: deadline - 1, later: deadline + 1 }))
    assert.equal(await server.client.ask(`set ${key} 0 ${expiry} 1\r\nv`), "STORED");
  assert.equal(await server.client.ask(`flush_all ${deadline}`), "OK");
  await server.stop("SIGTERM");
  await tool("dump", server.pool, `${server.pool}.dump`);
  const { entries } = await entriesIn(fs.readFileSync(`${server.pool}.dump`));
  const expiries = Object.fromEntries(entries.map(({ key, expiry }) => [key, expiry]));
  assert.deepEqual(expiries, { never: deadline, sooner: deadline - 1, later: deadline });
});

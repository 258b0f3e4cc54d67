import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { mapShared, viewOf } from "../../dist/pmem/mapping.js";
import { SHARED_WORDS_BYTES, Word } from "../../dist/store/sync/shared-words.js";
import { sampledNames } from "../support/baselines.js";
import { eventually } from "../support/client.js";
import { needs } from "../support/needs.js";
import { Random } from "../support/random.js";
import { scratchFile, scratchFolder, scratchPool } from "../support/scratch.js";
import { launch, SAMPLED_TRANSPORTS, serve } from "../support/server.js";
import { tool } from "../tools/kit.js";
import { count, freeze, serveDirect, text } from "./direct-kit.js";
import { collect, fails, open, PATIENCE_MS } from "./kit.js";

const mappingsOf = (pool) =>
  fs
    .readFileSync("/proc/self/maps", "latin1")
    .split("\n")
    .filter((line) => line.includes(pool))
    // The server removes a mailbox's name once its client has sent a wake-up byte.
    .map((line) => line.replace(/-[0-9a-f]{16}( \(deleted\))?$/, ""))
    .map((line) => `${line.slice(line.indexOf(pool) + pool.length)} ${line.split(" ")[1]}`)
    .sort();

for (const index of sampledNames(4)) {
  test(`on ${index}, getSync gives what a connection does, with the server stopped`, async (t) => {
    const random = new Random();
    const { server, cache } = await serveDirect(t, ["--index", index]);
    const remote = await open(t, { port: server.port });
    const keys = [...Array.from({ length: 1500 }, (_, nth) => `key:${nth}`), "clé", "k".repeat(250), "k"];
    const sizes = [0, 1, 32, 254, 255, 4096, 4097, 9000];
    await Promise.all(keys.map((key) => remote.set(key, Buffer.from(random.bytes(random.pick(sizes)), "latin1"))));
    await remote.set("key:1", "v".repeat(900_000), { flags: 7 });
    await Promise.all(keys.slice(100, 700).map((key) => remote.delete(key)));
    await server.client.ask("touch key:2 -1");
    const expected = await remote.getMany(keys);
    assert.equal(expected.size, keys.length - 601);

    const thaw = await freeze(t, server.process);
    assert.deepEqual(
      keys.map((key) => cache.getSync(key)),
      keys.map((key) => expected.get(key)),
    );
    assert.deepEqual(await cache.get("key:3"), expected.get("key:3"));
    assert.deepEqual(await cache.getMany(keys), expected);
    thaw();
    await remote.flush();
    assert.equal(cache.getSync("key:3"), undefined);
  });
}

test("the pool is mapped read-only, and close lets go of every file", async (t) => {
  const { server, cache } = await serveDirect(t);
  assert.deepEqual(mappingsOf(server.pool), [" r--s", ".access rw-s", ".mailbox rw-s", ".versions r--s"]);
  await cache.set("key", "value");
  const value = cache.getSync("key");
  await cache.close();
  assert.deepEqual(mappingsOf(server.pool), []);
  assert.equal(text(value), "value");
  assert.throws(() => cache.getSync("key"), { code: "CLOSED" });
  await fails(cache.get("key"), "CLOSED");
});

test("sending one value to another thread leaves the others whole", async (t) => {
  const { cache } = await serveDirect(t);
  await cache.set("key", "value");
  const [kept, sent] = [cache.getSync("key"), cache.getSync("key")];
  // Later releases of Node refuse, as they do for their own pool.
  try {
    structuredClone(sent, { transfer: [sent.buffer] });
  } catch {}
  assert.deepEqual([kept, cache.getSync("key")].map(text), ["value", "value"]);
});

test("a worker thread that ends lets go of the pool", async (t) => {
  const { port, pool } = await serve(t, ["--index", "canrt"]);
  const code = `import(${JSON.stringify(new URL("../../dist/client/index.js", import.meta.url))})
    .then(({ connect }) => connect(require("node:worker_threads").workerData))
    .then((cache) => cache.set("key", "value"))`;
  assert.deepEqual(
    await once(new Worker(code, { eval: true, workerData: { port, pool, timeout: PATIENCE_MS } }), "exit"),
    [0],
  );
  assert.deepEqual(mappingsOf(pool), []);
});

test("getSync refuses what cannot be a key, and needs a pool", async (t) => {
  const { server, cache } = await serveDirect(t);
  for (const key of ["", "a b", "a\r\nb", "k".repeat(251), "é".repeat(126), "\ud800", 7, undefined]) {
    assert.throws(() => cache.getSync(key), { code: "INVALID_ARGUMENT" });
    await fails(cache.get(key), "INVALID_ARGUMENT");
  }
  const remote = await open(t, { port: server.port });
  assert.throws(() => remote.getSync("key"), { code: "POOL_UNAVAILABLE", message: /needs the option pool/ });
});

test("an expiry and a delayed flush take effect with no help from the server", async (t) => {
  const { server, cache } = await serveDirect(t);
  await cache.set("brief", "1", { ttl: 1000 });
  await cache.set("lasting", "2");
  await cache.flush({ delay: 2000 });
  await freeze(t, server.process);
  const after = (seconds) => {
    const clock = t.mock.method(Date, "now", () => performance.timeOrigin + performance.now() + 1000 * seconds);
    const values = ["brief", "lasting"].map((key) => text(cache.getSync(key)));
    clock.mock.restore();
    return values;
  };
  assert.deepEqual(
    [after(900), after(1100), after(2100)],
    [
      ["1", "2"],
      [undefined, "2"],
      [undefined, undefined],
    ],
  );
});

test("a direct read counts as a use", async (t) => {
  const { cache } = await serveDirect(t, ["-m", 4]);
  const value = "v".repeat(1000);
  for (const key of ["read", "unread"]) await cache.set(key, value);
  for (let round = 0; round < 100; round++) {
    assert.equal(text(cache.getSync("read")), value);
    await Promise.all(Array.from({ length: 200 }, (_, nth) => cache.set(`${round}:${nth}`, value)));
  }
  assert.equal(cache.getSync("unread"), undefined);
});

test("get sees the client's own writes, awaited or not", async (t) => {
  for (const index of ["wort", "canrt"]) {
    const { cache } = await serveDirect(t, ["--index", index]);
    const calls = [
      cache.set("a", "1"),
      cache.get("a"),
      cache.set("a", "2"),
      cache.getMany(["a"]),
      cache.flush(),
      cache.get("a"),
    ];
    const [, first, , second, , third] = await Promise.all(calls);
    assert.deepEqual([first, second.get("a"), third].map(text), ["1", "2", undefined]);
  }
});

test("it follows the server through a kill, a resize and a convert, without a turn of the event loop", async (t) => {
  const { server, cache } = await serveDirect(t, ["-m", 8]);
  let current = server;
  const changes = [
    ["SIGKILL", []],
    ["SIGKILL", ["-m", 24]],
    ["SIGTERM", [], ["--index", "wort"]],
    ["SIGKILL", [], ["--index", "cceh", "-m", 4]],
  ];
  await cache.set("old", "kept");
  for (const [nth, [signal, flags, conversion]] of changes.entries()) {
    await current.stop(signal);
    if (nth % 2 === 0)
      assert.throws(() => cache.getSync("old"), { code: "POOL_UNAVAILABLE", message: /no server is running/ });
    if (conversion) assert.equal((await tool("convert", server.pool, ...conversion)).status, 0);
    current = await serve(t, flags, server);
    await current.client.ask(`set new 0 0 1\r\n${nth}`);
    assert.deepEqual(
      ["old", "new"].map((key) => text(cache.getSync(key))),
      ["kept", `${nth}`],
    );
    assert.equal(await cache.incr("new", 10), BigInt(10 + nth));
  }
  assert.equal(mappingsOf(server.pool).length, 3);
});

test("get waits for a server that is restarting", async (t) => {
  const { server, cache } = await serveDirect(t);
  await cache.set("key", "value");
  await server.stop();
  const value = cache.get("key");
  await serve(t, [], server);
  assert.equal(text(await value), "value");
});

test("connect refuses another server's pool, a copy, and what is no pool", async (t) => {
  const [ours, other] = [await serve(t, ["-m", 4]), await serve(t, ["-m", 4])];
  const copy = scratchFolder();
  fs.cpSync(path.dirname(ours.pool), copy, { recursive: true, filter: (file) => !file.endsWith(".doorbell") });
  const cases = [
    [other.pool, "WRONG_POOL", /another server is running on it/],
    [path.join(copy, "cache.pool"), "WRONG_POOL", /it is a copy/],
    [scratchPool(), "POOL_UNAVAILABLE", /no such file/],
    [scratchFile("text"), "POOL_UNAVAILABLE", /file\.versions.*no such file/],
    ["", "INVALID_ARGUMENT", /pool must name a file/],
  ];
  for (const [pool, code, message] of cases) await fails(open(t, { port: ours.port, pool }), code, { message });
  fs.truncateSync(path.join(copy, "cache.pool.access"), 100);
  await fails(open(t, { port: ours.port, pool: path.join(copy, "cache.pool") }), "POOL_UNAVAILABLE", {
    message: /too short/,
  });
  assert.deepEqual([mappingsOf(other.pool), mappingsOf(copy)], [[], []]);

  const link = scratchPool();
  fs.symlinkSync(ours.pool, link);
  assert.equal((await open(t, { port: ours.port, pool: link })).getSync("key"), undefined);
});

test("when its pool passes to another server, getSync says so and get asks its own", async (t) => {
  const { server, cache } = await serveDirect(t);
  await cache.set("key", "stale");
  await server.stop();
  const successor = await serve(t, [], { port: server.port });
  await successor.client.ask("set key 0 0 5\r\nfresh");
  assert.throws(() => cache.getSync("key"), { code: "POOL_UNAVAILABLE" });
  await serve(t, [], { pool: server.pool });
  assert.throws(() => cache.getSync("key"), { code: "WRONG_POOL" });
  assert.equal(text(await cache.get("key")), "fresh");
});

for (const [transport, options] of SAMPLED_TRANSPORTS) {
  test(`with a log, on ${transport}, a write under noreply is synced without being asked for`, options, async (t) => {
    const flags = ["--durability", "power", "--transport", transport, "-t", 2];
    const { server, cache } = await serveDirect(t, flags);
    // The second worker does its chores only every three seconds, and getSync waits for one.
    const writer = await server.connect();
    t.after(() => writer.close());
    for (let nth = 0; nth < 10; nth++) {
      writer.send(`set key 0 0 1 noreply\r\n${nth}\r\n`);
      await eventually(() => text(cache.getSync("key")) === `${nth}`, "the write shows");
    }
  });
}

test("with a log, neither a hit nor a miss is given while a write could still be lost", async (t) => {
  const { server, cache } = await serveDirect(t, ["--durability", "power"]);
  const fd = fs.openSync(`${server.pool}.versions`, "r+");
  const words = new Int32Array(viewOf(mapShared(fd, SHARED_WORDS_BYTES)));
  fs.closeSync(fd);
  const before = words[Word.durable];
  await server.client.ask("set key 0 0 1\r\nv");
  assert.ok(words[Word.logged] > before && words[Word.durable] === words[Word.logged]);
  words[Word.durable] = before;
  for (const key of ["key", "absent"]) assert.throws(() => cache.getSync(key), { code: "TIMEOUT" });
  assert.equal(text(await cache.get("key")), "v");
  assert.equal(await count(server, "cmd_get"), 1);
});

test("on canrt, scan reads ranges from the pool", async (t) => {
  const { server, cache } = await serveDirect(t, ["--index", "canrt"]);
  const remote = await open(t, { port: server.port });
  const keys = [...Array.from({ length: 4000 }, (_, nth) => `user:${nth}`), "user", "usé", "a", "z"];
  await Promise.all(keys.map((key) => cache.set(key, "")));
  await server.client.ask("touch user:12 -1");
  const ranges = [
    {},
    { prefix: "user:1" },
    { from: "user:35", to: "user:371" },
    { prefix: "user:2", from: "a", to: "z" },
    { prefix: "v" },
  ];
  const expected = await Promise.all(ranges.map((range) => collect(remote.scan(range))));
  assert.equal(expected[0].length, keys.length - 1);
  await freeze(t, server.process);
  for (const [nth, range] of ranges.entries()) assert.deepEqual(await collect(cache.scan(range)), expected[nth]);
});

test(
  "a group that is granted the files can read, also after a resize, and writes if -a says so",
  needs(process.getuid() === 0, "root"),
  async (t) => {
    const NOBODY = 65534;
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-shared-"));
    t.after(() => fs.rmSync(folder, { recursive: true }));
    fs.chmodSync(folder, 0o755);
    const first = await serve(t, ["--index", "canrt", "-m", 4], { pool: path.join(folder, "cache.pool") });
    const { pool, port } = first;
    const asNobody = async () => {
      const script = fileURLToPath(new URL("direct-as-user.js", import.meta.url));
      return (await launch([process.execPath, script, String(port), pool, String(NOBODY)]).exited).stdout;
    };
    assert.match(await asNobody(), /POOL_UNAVAILABLE.*versions.*permission denied/);
    for (const [suffix, mode] of Object.entries({ "": 0o640, ".versions": 0o640, ".access": 0o660 })) {
      fs.chownSync(pool + suffix, 0, NOBODY);
      fs.chmodSync(pool + suffix, mode);
    }
    assert.deepEqual([await asNobody(), await count(first, "mailbox_requests")], ["value\n", 0]);
    await first.stop();
    const second = await serve(t, ["-m", 8, "-a", 770], first);
    assert.deepEqual(
      [await asNobody(), (await count(second, "mailbox_requests")) + (await count(second, "mailbox_late_writes"))],
      ["value\n", 1],
    );
  },
);

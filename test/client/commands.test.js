import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, eventually } from "../support/client.js";
import { needsMemcached, startMemcached } from "../support/memcached.js";
import { serve } from "../support/server.js";
import { collect, fails, open } from "./kit.js";

const DAY = 24 * 60 * 60;
const UINT64_MAX = 2n ** 64n - 1n;
const BYTES = Buffer.from(Array.from({ length: 251 }, (_, i) => 255 - i));
const bytes = (text) => Buffer.from(text);
const range = (count, name) => Array.from({ length: count }, (_, i) => name(i));

const SERVERS = [
  ["stillcached", {}, async (t, flags) => (await serve(t, flags)).port],
  // With one thread, it has counted the connection that found it listening before it answers any other.
  ["memcached", needsMemcached, (t, flags) => startMemcached(t, ["-t", "1", ...flags])],
];

for (const [name, options, start] of SERVERS) {
  const check = (title, body, flags = []) =>
    test(`${name}: ${title}`, options, async (t) => {
      const port = await start(t, flags);
      const raw = await Client.connect(port);
      t.after(() => raw.close());
      // A server counts a connection only once one of its threads has taken it up.
      await raw.ask("version");
      await body(await open(t, { port }), raw);
    });

  check("any value comes back as it went", async (cache) => {
    const texts = ["", "naïve ☃ 🌍", "a\r\nEND\r\nflush_all\r\n", "é".repeat(100_000)];
    const values = [
      ...texts,
      Buffer.alloc(0),
      BYTES,
      new Uint8Array(BYTES).subarray(3, 9),
      Buffer.alloc(900_000, BYTES),
    ];
    await Promise.all(values.map((value, i) => cache.set(`key${i}`, value)));
    assert.deepEqual(await Promise.all(values.map((_, i) => cache.get(`key${i}`))), values.map(bytes));
    assert.equal(await cache.get("absent"), undefined);
  });

  check("a key may be any text of up to 250 bytes, the protocol's own words too", async (cache) => {
    for (const key of ["k".repeat(250), "é".repeat(125), "🌍", "\ufeffa", "a\u00a0b", "noreply", "END", "__proto__"]) {
      await cache.set(key, "1");
      assert.deepEqual(await cache.getMany([key]), new Map([[key, bytes("1")]]));
      assert.deepEqual([await cache.incr(key), await cache.touch(key, 0), await cache.delete(key)], [2n, true, true]);
    }
  });

  check("a conditional write says whether it was made", async (cache) => {
    const onAbsent = [
      cache.replace("k", "x"),
      cache.append("k", "x"),
      cache.prepend("k", "x"),
      cache.cas("k", "x", 1n),
    ];
    assert.deepEqual(await Promise.all([...onAbsent, cache.touch("k", 1), cache.delete("k")]), Array(6).fill(false));
    assert.deepEqual([await cache.add("k", "first"), await cache.add("k", "second")], [true, false]);
    const onPresent = [
      cache.replace("k", "b", { flags: 2 ** 32 - 1 }),
      cache.append("k", "c"),
      cache.prepend("k", "a"),
    ];
    assert.deepEqual(await Promise.all(onPresent), [true, true, true]);
    const { value, flags, casId } = await cache.gets("k");
    assert.deepEqual([value, flags], [bytes("abc"), 2 ** 32 - 1]);
    assert.deepEqual([await cache.cas("k", "won", casId), await cache.cas("k", "lost", casId)], [true, false]);
    assert.deepEqual(await cache.get("k"), bytes("won"));
    assert.deepEqual([await cache.delete("k"), await cache.gets("k")], [true, undefined]);
  });

  check("counters are exact to 64 bits", async (cache) => {
    assert.deepEqual([await cache.incr("n"), await cache.decr("n")], [undefined, undefined]);
    await cache.set("n", "0");
    const counts = [cache.incr("n", UINT64_MAX), cache.decr("n"), cache.incr("n", 5), cache.decr("n", 10n)];
    assert.deepEqual(await Promise.all(counts), [UINT64_MAX, UINT64_MAX - 1n, 3n, 0n]);
  });

  check("a ttl is seconds from now, beyond 30 days too", async (cache, raw) => {
    const assertTtl = async (ttl) => {
      const left = Number((await raw.ask("mg k t")).match(/ t(-?\d+)/)[1]);
      assert.ok(ttl === 0 ? left === -1 : Math.abs(left - ttl) < 100, `${left} for ${ttl}`);
    };
    for (const ttl of [1000, 30 * DAY, 30 * DAY + 1, 365 * DAY, 0]) {
      await cache.set("k", "v", { ttl });
      await assertTtl(ttl);
      await cache.touch("k", ttl + DAY);
      await assertTtl(ttl + DAY);
      assert.deepEqual(await cache.getAndTouch("k", ttl), bytes("v"));
      await assertTtl(ttl);
    }
    await cache.set("k", "v", { ttl: 100 * 365 * DAY });
    assert.deepEqual([await cache.get("k"), await cache.getAndTouch("absent", 1)], [bytes("v"), undefined]);
  });

  check("getMany takes any number of keys, with repeats", async (cache) => {
    const keys = range(40_000, (i) => `${i}`.padStart(250, "k"));
    const stored = keys.filter((_, i) => i % 7 === 0);
    await Promise.all(stored.map((key) => cache.set(key, key)));
    assert.deepEqual(await cache.getMany([...keys, keys[0]]), new Map(stored.map((key) => [key, bytes(key)])));
    assert.deepEqual(await cache.getMany(new Set()), new Map());
  });

  check("100,000 calls at once run in their order", async (cache) => {
    const sets = range(100_000, (i) => cache.set(`k${i % 10}`, i % 3 ? `${i}` : bytes(`${i}`)));
    const counts = range(1000, () => cache.incr("k9"));
    await Promise.all(sets);
    assert.deepEqual(
      await Promise.all(counts),
      range(1000, (i) => BigInt(100_000 + i)),
    );
  });

  check("a value is captured by the call, and a result is not touched by later replies", async (cache) => {
    const value = bytes("before");
    const stored = cache.set("k", value);
    value.fill("x");
    await stored;
    const first = await cache.get("k");
    await cache.set("k", "after!");
    assert.deepEqual([first, await cache.get("k")], [bytes("before"), bytes("after!")]);
  });

  check("a refused request leaves its neighbours alone", async (cache) => {
    const connections = async () => (await cache.stats()).total_connections;
    const before = await connections();
    const [, , , , value] = await Promise.all([
      cache.set("text", "word"),
      fails(cache.set("large", "flush_all\r\n".repeat(200_000)), "REFUSED", {
        reply: /^SERVER_ERROR object too large/,
      }),
      fails(cache.incr("text"), "REFUSED", { reply: /non-numeric/ }),
      fails(cache.stats("nonsense"), "REFUSED", { reply: "ERROR" }),
      cache.get("text"),
    ]);
    assert.deepEqual([value, await connections()], [bytes("word"), before]);
  });

  check("it reports, and flushes now or later", async (cache) => {
    await cache.set("k", "v");
    assert.match(await cache.version(), /^1\.\d+\.\d+/);
    assert.deepEqual([(await cache.stats()).curr_items, (await cache.stats("settings")).maxconns], ["1", "1024"]);
    await cache.flush({ delay: 1000 });
    assert.deepEqual(await cache.get("k"), bytes("v"));
    await cache.flush();
    await eventually(async () => (await cache.get("k")) === undefined, "the item goes");
  });

  check("a flush that is turned off is refused", (cache) => fails(cache.flush(), "REFUSED"), ["-F"]);
}

test("memcached refuses our own commands, and goes on", needsMemcached, async (t) => {
  const cache = await open(t, { port: await startMemcached(t) });
  const box = { min: [0, 0], max: [1, 1] };
  const ours = [cache.scan().next(), cache.deletePrefix("a"), cache.boxSet("a", box), cache.boxSearch(box).next()];
  const added = cache.add("a", "v");
  await Promise.all(ours.map((call) => fails(call, "REFUSED", { message: /does not know the command/ })));
  assert.equal(await added, true);
});

test("a CAS id is exact to 64 bits", async (t) => {
  const { port, client } = await serve(t);
  const cache = await open(t, { port });
  assert.equal(await client.ask(`ms k 1 E${UINT64_MAX - 1n}\r\nv`), "HD");
  assert.equal((await cache.gets("k")).casId, UINT64_MAX - 1n);
  assert.deepEqual([await cache.cas("k", "a", UINT64_MAX), await cache.cas("k", "b", UINT64_MAX - 1n)], [false, true]);
});

test("scan goes through every page of a range, and deletePrefix counts", async (t) => {
  const { port, client } = await serve(t);
  const cache = await open(t, { port });
  const keys = range(2500, (i) => `é:${`${i}`.padStart(4, "0")}`);
  await Promise.all([...keys, "z"].map((key) => cache.set(key, "v")));
  await client.ask(`ms ${bytes("a b").toString("base64")} 1 b\r\nv`);
  assert.deepEqual(await collect(cache.scan({ prefix: "é:" })), keys);
  assert.deepEqual(await collect(cache.scan({ from: keys[10], to: keys[1500] })), keys.slice(10, 1500));
  assert.deepEqual(await collect(cache.scan({ prefix: "", from: "" })), ["a b", "z", ...keys]);
  assert.deepEqual([await cache.deletePrefix("é"), await cache.deletePrefix("noreply")], [2500, 0]);
  assert.deepEqual(await collect(cache.scan()), ["a b", "z"]);
});

test("boxes keep their exact numbers, and a search goes through every page", async (t) => {
  const cache = await open(t, { port: (await serve(t)).port });
  const box = { min: [-0, -Infinity], max: [5e-324, -1e21] };
  assert.equal(await cache.boxSet("k", box), false);
  await cache.set("k", "v");
  assert.deepEqual(
    [await cache.boxGet("k"), await cache.boxSet("k", box), await cache.boxGet("k")],
    [undefined, true, box],
  );
  assert.deepEqual([await cache.boxDelete("k"), await cache.boxDelete("k")], [true, false]);
  await fails(cache.boxSet("k", { min: [0], max: [1] }), "REFUSED", { reply: /expected 4 numbers/ });

  const keys = range(3000, (i) => `p${i}`);
  await Promise.all(keys.flatMap((key, i) => [cache.set(key, "v"), cache.boxSet(key, { min: [i, i], max: [i, i] })]));
  const found = await collect(cache.boxSearch({ min: [500, 0], max: [Infinity, Infinity] }));
  assert.deepEqual(found.sort(), keys.slice(500).sort());
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { bytesOf } from "../../dist/client/command.js";
import * as commands from "../../dist/client/commands.js";
import { decodeReply } from "../../dist/client/decode.js";
import { connect } from "../../dist/client/index.js";
import { collect, fails, mock, open } from "./kit.js";

const BOX = { min: [0, 0], max: [1, 1] };
const INJECTION = "0\r\nflush_all\r\n";
const BAD_WORDS = [
  ...["a b", "a\r\nflush_all", "a\n", "\ra", "a\tb", "a\0", "\x7f", "\x85", "\ud800", "a\udc00b"],
  ...["k".repeat(251), "é".repeat(126), 5, null, ["a"], Buffer.from("a"), { toString: () => "a" }],
];
const BAD_NUMBERS = [-1, 1.5, Number.NaN, Infinity, 1e21, "1", INJECTION, null, [1]];

/** Every call must be refused, and the server must then have seen only the request that follows them. */
async function assertAllRefused(t, callsOf) {
  const { port, peers } = await mock(t, ({ socket }) => socket.write("END\r\n"));
  const cache = await open(t, { port });
  await Promise.all(callsOf(cache).map((call) => fails(call, "INVALID_ARGUMENT")));
  await cache.get("last");
  assert.deepEqual(
    peers.map(({ received }) => received),
    ["get last\r\n"],
  );
}

const scanned = async (cache, options) => collect(cache.scan(options));
const searched = async (cache, query) => collect(cache.boxSearch(query));

test("a bad key is refused by every command, and nothing is sent", (t) =>
  assertAllRefused(t, (cache) =>
    [...BAD_WORDS, "", undefined].flatMap((key) => [
      ...["get", "gets", "delete", "incr", "decr", "boxGet", "boxDelete", "deletePrefix"].map((name) =>
        cache[name](key),
      ),
      ...["set", "add", "replace", "append", "prepend"].map((name) => cache[name](key, "v")),
      cache.cas(key, "v", 1n),
      cache.touch(key, 1),
      cache.getAndTouch(key, 1),
      cache.boxSet(key, BOX),
      cache.getMany([...Array.from({ length: 1500 }, (_, i) => `k${i}`), key]),
    ]),
  ));

test("so is a bad bound or group", (t) =>
  assertAllRefused(t, (cache) => [
    ...BAD_WORDS.flatMap((word) => [
      ...["prefix", "from", "to"].map((name) => scanned(cache, { [name]: word })),
      cache.stats(word),
    ]),
    scanned(cache, { to: "" }),
    cache.stats("reset"),
  ]));

test("so is a bad number", (t) =>
  assertAllRefused(t, (cache) => [
    ...BAD_NUMBERS.flatMap((number) => [
      cache.set("k", "v", { ttl: number }),
      cache.set("k", "v", { flags: number }),
      cache.cas("k", "v", number),
      cache.touch("k", number),
      cache.getAndTouch("k", number),
      cache.incr("k", number),
      cache.flush({ delay: number }),
    ]),
    ...[2 ** 53, 2n ** 64n, -1n].map((delta) => cache.decr("k", delta)),
    cache.set("k", "v", { flags: 2 ** 32 }),
    cache.touch("k"),
  ]));

test("so is a bad value, box, list of keys or option", (t) =>
  assertAllRefused(t, (cache) => [
    ...[undefined, null, 5, {}, [1], new Uint16Array(1), Buffer.allocUnsafe(2 ** 30 + 1)].map((v) => cache.set("k", v)),
    ...[
      ...[Number.NaN, INJECTION, "0", undefined, 2].map((low) => ({ min: [0, low], max: [1, 1] })),
      { min: [0], max: [1, 1] },
      { min: [], max: [] },
      { min: Array(2), max: Array(2) },
      { min: Array(10).fill(0), max: Array(10).fill(0) },
      [0, 0, 1, 1],
      undefined,
    ].flatMap((box) => [cache.boxSet("k", box), searched(cache, box)]),
    ...["key", null, undefined, {}].map((keys) => cache.getMany(keys)),
    ...[60, null, { expires: 60 }].map((options) => cache.set("k", "v", options)),
    scanned(cache, "user:"),
  ]));

test("bad options of connect are refused before it connects, and no password is shown", async (t) => {
  const { port, peers } = await mock(t);
  const logins = [
    ...BAD_WORDS.map((username) => ({ username, password: "secret" })),
    ...["secret\r\n", "secret".repeat(200), "secret\ud800", "", 5, undefined].map((password) => ({
      username: "ada",
      password,
    })),
    { password: "secret" },
  ];
  const others = [{ timeout: 0 }, { timeout: 2 ** 31 }, { port: 65536 }, { host: "" }, { path: "socket" }, { prot: 1 }];
  for (const options of [...logins, ...others, { tls: "yes" }, { tls: { cert: "junk" } }]) {
    await fails(connect({ port, ...options }), "INVALID_ARGUMENT", { message: /^(?!.*secret)/s });
  }
  assert.equal(peers.length, 0);
});

test("a command gives its bytes, and decodes a reply, without a socket", () => {
  const set = commands.set("é", "☃", { ttl: 5, flags: 7 });
  assert.deepEqual([bytesOf(set), set.byteLength], [Buffer.from("set é 7 5 3\r\n☃\r\n"), 19]);
  const decode = (command, reply) => decodeReply(command, Buffer.from(reply));
  assert.deepEqual(decode(commands.get("k"), "VALUE k 0 1\r\nv\r\nEND\r\n"), Buffer.from("v"));
  assert.equal(decode(set, "STORED\r\n"), undefined);
  assert.throws(() => decode(set, "SERVER_ERROR out of memory\r\n"), { code: "REFUSED", mayHaveWritten: false });
  for (const reply of ["", "STORED", "END\r\n", "STORED\r\nSTORED\r\n", "STORED\r\nS"]) {
    assert.throws(() => decode(set, reply), { code: "BAD_REPLY", mayHaveWritten: true });
  }
});

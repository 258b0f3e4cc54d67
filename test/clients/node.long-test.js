// Three clients from npm. Their timeouts are raised, because a busy machine outlasts the defaults.
import assert from "node:assert/strict";
import { test } from "node:test";
import { promisify } from "node:util";
import { MemcacheClient } from "memcache-client";
import Memcached from "memcached";
import memjs from "memjs";
import { logsIn, overTcp, survivesKill } from "./harness.js";

const TIMEOUT_MS = 60_000;
const TEXT = "naïve\r\nEND\r\n☃";
const RECORD = { name: "Ada", born: 1815, notes: ["A", "G"] };
const BYTES = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
/** Its period is prime, so that a misplaced piece shows. npm's memcached sends it as UTF-8, in 900 kB. */
const LARGE = Buffer.alloc(600_000, BYTES.subarray(0, 251));
const MANY = Object.fromEntries(Array.from({ length: 100 }, (_, i) => [`many:${i}`, `value ${i}`]));
const VALUES = { text: TEXT, record: RECORD, number: 2.5, bytes: BYTES, large: LARGE, ...MANY };

/** Gives each step a connection of its own. */
function connected(open, close, steps) {
  const run = (step) => (access, casId) => {
    const client = open(access);
    return step(client, casId).finally(() => close(client));
  };
  return { store: run(steps.store), load: run(steps.load) };
}

const memcached = connected(
  ({ port }) => {
    // After an error, its timers for reconnecting would keep this process alive.
    const neverRetry = { failures: 0, retries: 0, remove: true };
    const client = new Memcached(`127.0.0.1:${port}`, { timeout: TIMEOUT_MS, ...neverRetry });
    return Object.assign((method, ...args) => promisify(client[method].bind(client))(...args), { client });
  },
  ({ client }) => client.end(),
  {
    async store(call) {
      for (const [key, value] of Object.entries(VALUES)) assert.equal(await call("set", key, value, 600), true);
      for (const key of ["touched", "deleted", "guarded", "joined"]) await call("add", key, "b", 0);
      await call("touch", "touched", 3600);
      await call("del", "deleted");
      await call("prepend", "joined", "a");
      await call("append", "joined", "c");
      await call("set", "visits", 40, 0);
      assert.equal(await call("incr", "visits", 3), 43);
      return (await call("gets", "guarded")).cas;
    },
    async load(call, casId) {
      assert.deepEqual(await call("getMulti", ["deleted", ...Object.keys(VALUES)]), VALUES);
      assert.equal(await call("get", "joined"), "abc");
      assert.equal(await call("decr", "visits", 1), 42);
      assert.equal(await call("cas", "guarded", "first", casId, 0), true);
      assert.equal(await call("cas", "guarded", "second", casId, 0), false);
    },
  },
);

const memcacheClient = connected(
  ({ port }) => new MemcacheClient({ server: `127.0.0.1:${port}`, cmdTimeout: TIMEOUT_MS }),
  (client) => client.shutdown(),
  {
    async store(client) {
      await Promise.all(Object.entries(VALUES).map(([key, value]) => client.set(key, value)));
      for (const key of ["touched", "deleted", "guarded", "joined"]) await client.add(key, "b", { lifetime: 0 });
      await client.touch("touched", 3600);
      await client.delete("deleted", { noreply: true });
      await client.prepend("joined", "a");
      await client.append("joined", "c");
      await client.set("visits", "40");
      assert.equal(await client.incr("visits", 3), "43");
      return (await client.gets("guarded")).casUniq;
    },
    async load(client, casUniq) {
      const found = await client.get(["deleted", ...Object.keys(VALUES)]);
      const values = Object.fromEntries(Object.entries(found).map(([key, { value }]) => [key, value]));
      assert.deepEqual(values, VALUES);
      assert.equal((await client.get("joined")).value, "abc");
      assert.equal(await client.decr("visits", 1), "42");
      assert.deepEqual(await client.cas("guarded", "first", { casUniq }), ["STORED"]);
      await assert.rejects(client.cas("guarded", "second", { casUniq }), /EXISTS/);
    },
  },
);

// It speaks the binary protocol. It has neither CAS nor a get of many keys, and its `prepend` sends an append.
const MEMJS_VALUES = { text: TEXT, empty: "", bytes: BYTES, large: LARGE, ...MANY };
const memjsClient = connected(
  ({ port, user: username, password }) =>
    memjs.Client.create(`127.0.0.1:${port}`, {
      username,
      password,
      timeout: TIMEOUT_MS / 1000,
      retries: 1,
      logger: { log() {} },
    }),
  (client) => client.close(),
  {
    async store(client) {
      for (const key of ["touched", "deleted", "joined"]) assert.equal(await client.add(key, "b", {}), true);
      await Promise.all(Object.entries(MEMJS_VALUES).map(([key, value]) => client.set(key, value, { expires: 600 })));
      await client.touch("touched", 3600);
      await client.delete("deleted");
      await client.append("joined", "c");
      assert.equal((await client.increment("visits", 1, { initial: 43 })).value, 43);
    },
    async load(client) {
      const found = await Promise.all(Object.keys(MEMJS_VALUES).map(async (key) => (await client.get(key)).value));
      assert.deepEqual(
        found,
        Object.values(MEMJS_VALUES).map((value) => Buffer.from(value)),
      );
      assert.equal((await client.get("deleted")).value, null);
      assert.equal(String((await client.get("joined")).value), "bc");
      assert.equal(await client.add("joined", "again", {}), false);
      assert.equal((await client.decrement("visits", 1, {})).value, 42);
    },
  },
);

test("npm's memcached reads back after kill -9", (t) => survivesKill(t, overTcp, memcached));

test("memcache-client reads back after kill -9", (t) => survivesKill(t, overTcp, memcacheClient));

test("memjs reads back after kill -9", (t) => survivesKill(t, overTcp, memjsClient));

test("memjs logs in by SASL, with the right password only", (t) => logsIn(t, memjsClient, /authentication failed/));

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { Client } from "../../dist/client/client.js";
import { DirectChannel } from "../../dist/client/direct/direct-channel.js";
import { RequestRing } from "../../dist/client/direct/request-ring.js";
import { settingsOf } from "../../dist/client/settings.js";
import { Cell, CellStatus, cellAt, RINGS_MAX, RingWord } from "../../dist/protocol/ring-layout.js";
import { PollingClient } from "../../dist/scripts/papers/canrt/polling-client.js";
import { isLeased, LEASE_MS, lockOf, tokenFor } from "../../dist/store/sync/node-locks.js";
import { ServerLiveness } from "../../dist/store/sync/server-liveness.js";
import { eventually } from "../support/client.js";
import { Random, SEED } from "../support/random.js";
import { scratchFile, scratchFolder } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { count, freeze, serveDirect, text } from "./direct-kit.js";
import { block, fails, open, PATIENCE_MS, SHORT_MS } from "./kit.js";

const CANRT = ["--index", "canrt"];

/** A client, with the parts that its users do not see. */
async function inside(t, { port, pool }) {
  const direct = await DirectChannel.open(settingsOf({ port, timeout: PATIENCE_MS }), pool);
  t.after(() => direct.close());
  const { verbs, remote } = direct.tracker.current();
  return {
    cache: new Client(direct, direct),
    dispatcher: direct.dispatcher,
    verbs,
    lockFor: (key) => lockOf(remote.nodeFor(Slice.of(key))),
  };
}

function openRing({ pool }) {
  const { doorbellId } = new ServerLiveness(Uint8Array.from(fs.readFileSync(`${pool}.versions`)).buffer);
  return RequestRing.open(pool, doorbellId, PATIENCE_MS);
}

/** On a busy machine, any write may outlast its lease. */
async function staged(server) {
  return (await count(server, "mailbox_requests")) + (await count(server, "mailbox_late_writes"));
}

test("on canrt, every write of one item goes by the mailbox", async (t) => {
  const { server, cache } = await serveDirect(t, CANRT);
  const results = [
    await cache.set("a", "1", { flags: 9, ttl: 100 }),
    await cache.add("a", "x"),
    await cache.replace("a", "2"),
    await cache.append("a", "3"),
    await cache.prepend("a", "1"),
    await cache.incr("a", 7),
    await cache.cas("a", "é", (await cache.gets("a")).casId),
    await cache.touch("a", 100),
    await cache.boxSet("a", { min: [0, 0], max: [1, 1] }),
    text(cache.getSync("a")),
    await fails(cache.decr("a"), "REFUSED", { reply: /non-numeric/ }),
    await cache.delete("a"),
    cache.getSync("a"),
  ];
  assert.deepEqual(results, [
    undefined,
    false,
    true,
    true,
    true,
    130n,
    true,
    true,
    true,
    "é",
    undefined,
    true,
    undefined,
  ]);
  assert.equal(await staged(server), 11);
  assert.deepEqual(
    fs.readdirSync(path.dirname(server.pool)).filter((name) => name.includes("mailbox")),
    [],
  );
});

test(`calls on a key keep their order between the mailbox and the connection (seed ${SEED})`, async (t) => {
  const random = new Random();
  const { server, cache } = await serveDirect(t, [...CANRT, "--durability", "power"]);
  const model = new Map();
  for (let burst = 0; burst < 100; burst++) {
    const calls = Array.from({ length: 1 + random.below(60) }, async (_, nth) => {
      const key = `k${random.below(random.pick([3, 300]))}`;
      const before = model.get(key);
      const draw = random.below(100);
      if (draw < 50) {
        model.set(key, `${burst}:${nth}`.padEnd(random.pick([1, 1, 1, 16_384, 20_000])));
        await cache.set(key, model.get(key));
      } else if (draw < 65) assert.equal(...[model.delete(key), await cache.delete(key)]);
      else if (draw < 99) assert.equal(text(await cache.get(key)), before);
      else await cache.flush(void model.clear());
    });
    await Promise.all(calls);
  }
  assert.ok((await staged(server)) > 0);
});

test("a read takes two round trips, a write two, and either one by the request ring", async (t) => {
  // The first calls learn the route, and on a busy machine any write may outlast its lease.
  const fewestTrips = ({ network }, call) => {
    const trips = Array.from({ length: 20 }, () => {
      const before = network.roundTrips;
      call();
      return network.roundTrips - before;
    });
    return Math.min(...trips);
  };
  const expectations = { canrt: [2, 2, 20], wort: [1, 1, 40], woart: [1, 1, 40] };
  for (const [index, expected] of Object.entries(expectations)) {
    const server = await serve(t, ["--index", index, "-o", "request_ring"]);
    const client = await PollingClient.open(server.port, server.pool);
    const write = fewestTrips(client, () => client.set("a", "1"));
    const read = fewestTrips(client, () => assert.equal(text(client.get("a")), "1"));
    assert.deepEqual([write, read, await count(server, "mailbox_requests")], expected);
    await server.client.set("large", "v".repeat(50_000));
    if (index !== "canrt") assert.throws(() => client.get("large"), /does not fit the ring/);
  }
});

test(`no value of a lock blocks for longer than a lease (seed ${SEED})`, () => {
  const random = new Random();
  for (let round = 0; round < 10_000; round++) {
    const now = Date.now() + random.uint32();
    const token = tokenFor(1 + random.below(RINGS_MAX), now);
    assert.deepEqual(
      [0, LEASE_MS - 1, LEASE_MS, -1].map((later) => isLeased(token, now + later)),
      [true, true, false, false],
    );
    const garbage = random.uint32() | 0;
    assert.ok(!isLeased(garbage, now) || !isLeased(garbage, now + LEASE_MS));
  }
});

test("a lock that its holder abandons holds up a direct write for its lease, and nothing else", async (t) => {
  const server = await serve(t, CANRT);
  const { cache, verbs, lockFor } = await inside(t, server);
  await cache.set("key", "0");
  const now = Date.now();
  const clock = t.mock.method(Date, "now", () => now);
  assert.equal(verbs.atomic(lockFor("key"), 0, tokenFor(200, now)), 0);
  const write = cache.set("key", "2");
  assert.equal(await server.client.ask("set key 0 0 1\r\n1"), "STORED");
  assert.equal(text(cache.getSync("key")), "1");
  clock.mock.restore();
  await write;
  assert.equal(text(cache.getSync("key")), "2");
});

test("a write that comes after its lease is not committed, and its client sends it over the connection", async (t) => {
  const server = await serve(t, CANRT);
  const { cache, verbs, lockFor } = await inside(t, server);
  await cache.set("n", "0");
  const lateBefore = await count(server, "mailbox_late_writes");
  const thaw = await freeze(t, server.process);
  const write = cache.incr("n");
  const token = await eventually(() => verbs.atomic(lockFor("n"), 0, 0), "the lock is taken");
  await eventually(() => !isLeased(token, Date.now()), "the lease ends");
  thaw();
  assert.equal(await write, 1n);
  assert.ok((await count(server, "mailbox_late_writes")) > lateBefore);
});

test(`garbage in a mailbox costs its sender the mailbox, and nobody anything else (seed ${SEED})`, async (t) => {
  const random = new Random();
  const server = await serve(t, [...CANRT, "-A"]);
  const { cache, verbs } = await inside(t, server);
  await cache.set("kept", "value");
  const request =
    (encoded, { lock = 7, holder } = {}) =>
    (ring) => {
      const token = tokenFor(holder ?? ring.holder, Date.now());
      verbs.atomic(7, verbs.atomic(7, 0, 0), token);
      verbs.write(ring, cellAt(0), encoded, lock, token);
    };
  const garblers = [
    ...[
      "flush_all\r\n",
      "shutdown\r\n",
      "delete_prefix k\r\n",
      "mg kept v\r\n",
      "get a b\r\n",
      "get a",
      "",
      "\x80\x01\r\n",
    ].map((encoded) => request(encoded)),
    request("get a\r\nflush_all\r\n"),
    request("delete kept\r\n", { lock: 2 ** 31 }),
    request("delete kept\r\n", { holder: 300 }),
    ({ bytes }) => bytes.view.setInt32(cellAt(0) + Cell.length, -1, true),
    ...Array.from(
      { length: 30 },
      () =>
        ({ bytes }) =>
          bytes.u8.set(Buffer.from(random.bytes(2000), "latin1"), 8),
    ),
    () => Cell.count + 1,
    () => -1,
  ];
  for (const garble of garblers) {
    const ring = await openRing(server);
    Atomics.store(ring.words, RingWord.posted, garble(ring) ?? 1);
    ring.wakeServer();
    await eventually(() => ring.isLost, "the mailbox is taken away");
    ring.close();
  }
  assert.equal(await count(server, "garbled_mailboxes"), garblers.length);
  assert.equal(await cache.append("kept", "s"), true);
  assert.equal(text(cache.getSync("kept")), "values");
  await eventually(async () => (await count(server, "curr_mailboxes")) === 1, "only the sound mailbox is left");
});

test("a write without its node's lock is not committed", async (t) => {
  const server = await serve(t, CANRT);
  const { cache, verbs } = await inside(t, server);
  const ring = await openRing(server);
  verbs.write(ring, cellAt(0), "set key 0 0 1\r\nv\r\n", 7, tokenFor(ring.holder, Date.now()));
  verbs.notify(ring, 1);
  await eventually(() => ring.words[RingWord.answered] === 1, "the server answers");
  assert.deepEqual(
    [ring.bytes.view.getInt32(cellAt(0) + Cell.status, true), cache.getSync("key")],
    [CellStatus.late, undefined],
  );
  ring.close();
});

test("past the limit on mailboxes a client writes over its connection, and one that goes leaves nothing", async (t) => {
  const server = await serve(t, CANRT);
  const { pid } = server.process.child;
  const held = () => [
    fs.readdirSync(`/proc/${pid}/fd`).length,
    fs.readFileSync(`/proc/${pid}/maps`, "latin1").includes("mailbox"),
  ];
  const rings = [await openRing(server)];
  const [descriptors] = held();
  while (rings.length < RINGS_MAX) rings.push(await openRing(server));
  const cache = await open(t, { port: server.port, pool: server.pool });
  await cache.set("key", "value");
  assert.deepEqual(
    [await count(server, "mailbox_requests"), (await count(server, "rejected_mailboxes")) > 0],
    [0, true],
  );
  await cache.close();
  for (const ring of rings) ring.close();
  await eventually(() => held()[0] < descriptors && !held()[1], "the server lets go");
  await eventually(async () => (await count(server, "curr_mailboxes")) === 0, "it counts none");
});

test("a staged write is never repeated after a kill or a time-out, and the mailbox comes back", async (t) => {
  const { server, cache } = await serveDirect(t, CANRT);
  await cache.set("n", "0");
  const hasty = await inside(t, server);
  hasty.dispatcher.timeoutMs = SHORT_MS;
  await freeze(t, server.process);
  await fails(hasty.cache.set("other", "1"), "TIMEOUT", { mayHaveWritten: true });
  const lost = fails(cache.incr("n"), "CONNECTION_FAILED", { mayHaveWritten: true });
  await server.stop();
  await lost;
  const next = await serve(t, [], server);
  assert.equal(text(cache.getSync("n")), "0");
  await eventually(async () => (await cache.incr("n")) && count(next, "mailbox_requests"), "writes go by a mailbox");
});

test("a mailbox needs no login, works in a deep folder, and does not hold up a clean stop", async (t) => {
  const folder = path.join(scratchFolder(), "deep".repeat(40));
  fs.mkdirSync(folder);
  const login = { username: "ada", password: "secret" };
  const flags = [...CANRT, "-Y", scratchFile("ada:secret\n")];
  const { server, cache } = await serveDirect(t, flags, { pool: path.join(folder, "pool"), client: login });
  await cache.set("key", "value");
  const stats = await cache.stats();
  assert.equal(Number(stats.mailbox_requests) + Number(stats.mailbox_late_writes), 1);
  assert.equal(await server.stop("SIGTERM"), 0);
  assert.deepEqual(fs.readdirSync(folder).sort(), ["pool", "pool.access", "pool.versions"]);
});

test("a burst, a blocked event loop and a clock that is behind cost no write", async (t) => {
  const { server, cache } = await serveDirect(t, CANRT);
  await cache.set("n", "0");
  const counts = await Promise.all(Array.from({ length: 20_000 }, () => cache.incr("n")));
  assert.ok(counts.every((each, nth) => each === BigInt(nth + 1)));

  const hasty = await inside(t, server);
  const { ring } = hasty.dispatcher.active;
  hasty.dispatcher.timeoutMs = SHORT_MS;
  const writes = Array.from({ length: 20 }, () => hasty.cache.incr("n"));
  hasty.dispatcher.timeoutMs = PATIENCE_MS;
  do block(3 * SHORT_MS);
  while (Atomics.load(ring.words, RingWord.answered) !== ring.posted);
  assert.equal((await Promise.all(writes)).at(-1), 20_020n);

  const then = Date.now() - 5000;
  t.mock.method(Date, "now", () => then);
  assert.equal(await cache.incr("n"), 20_021n);
});

test("a doorbell that is not its server's gets no write", async (t) => {
  const { server, cache } = await serveDirect(t, CANRT);
  const direct = await DirectChannel.open(settingsOf({ port: server.port, timeout: PATIENCE_MS }), server.pool);
  t.after(() => direct.close());
  direct.dispatcher.dropRing();
  const directory = path.dirname(server.pool);
  // The server removes the ring that was dropped, and may be first.
  for (const name of fs.readdirSync(directory)) fs.rmSync(path.join(directory, name), { force: true });
  await serve(t, CANRT, { pool: server.pool });
  direct.ringAskedFor = undefined;
  await direct.openRing();
  assert.equal(direct.dispatcher.hasRing, false);
  await new Client(direct, direct).set("key", "value");
  assert.equal(text(cache.getSync("key")), "value");
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { SharedVerbs } from "../../dist/client/direct/verbs.js";
import { entriesWith } from "../../dist/indexes/canrt/data-nodes.js";
import { EmulatedNetwork } from "../../dist/scripts/papers/canrt/emulated-network.js";
import { IndexBench } from "../support/index-bench.js";
import { keySets } from "../support/keys.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const create = (isMiniature = true) => MemoryPool.create({ mib: 8, indexName: "canrt", isMiniature });

function clientOf(pool, server, medium = pool.medium) {
  const network = new EmulatedNetwork();
  const versions = { nodeVersion: () => server().heap.observer.nodeVersion() };
  const verbs = new SharedVerbs(medium, versions, undefined, network.onRoundTrip);
  const remote = pool.indexKind.openRemote(verbs, { hasKey: (leaf, key) => server().keyOf(leaf) === key.toString() });
  const scan = (from) => {
    const keys = [];
    for (let cursor = Buffer.from(from, "latin1"); cursor !== undefined; ) {
      const { leaves, end } = remote.nodeFrom(cursor);
      const isWithin = (key) => key >= cursor.latin1Slice() && (end === undefined || key < end.latin1Slice());
      keys.push(
        ...leaves
          .map((leaf) => server().keyOf(leaf))
          .filter(isWithin)
          .sort(),
      );
      assert.ok(end === undefined || end.compare(cursor) > 0);
      cursor = end;
    }
    return keys;
  };
  return { network, remote, scan, find: (key) => remote.find(Slice.of(key)) || undefined };
}

test("comparing fingerprints four at a time finds exactly the equal ones", () => {
  const random = new Random();
  for (let round = 0; round < 2000; round++) {
    const node = Buffer.from(Array.from({ length: 48 }, () => random.pick([0, 1, 0x7f, 0x80, 0x81, 0xff])));
    const wanted = node[16 + random.below(32)];
    const expected = node.subarray(16).reduce((bits, byte, nth) => (byte === wanted ? bits | (1 << nth) : bits), 0);
    assert.equal(entriesWith({ load32: (_, at) => node.readInt32LE(at) }, 0, wanted), expected);
  }
});

for (const [name, keys] of Object.entries(keySets(new Random()))) {
  test(`a client with stale routes agrees with the server on ${name} (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await create(keys.length < 1000);
    const server = new IndexBench(pool);
    const client = clientOf(pool, () => server);
    const model = new Map();
    for (const putShare of [0.9, 0.1, 0.5, 0.02, 0.8]) {
      for (let step = 0; step < 2 * keys.length; step++) {
        const key = random.pick(keys);
        if (random.chance(putShare)) model.set(key, server.put(key));
        else assert.equal(server.remove(key), model.delete(key));
        const probe = random.pick([key, random.pick(keys), key.slice(0, 1 + random.below(key.length))]);
        assert.equal(client.find(probe), model.get(probe));
      }
      for (const node of server.check().nodes) if (random.chance(0.3)) server.relocate(node);
      for (const from of ["", random.pick(keys), `${random.pick(keys).slice(0, 3)}\xff`, random.bytes(2)])
        assert.deepEqual(client.scan(from), [...model.keys()].filter((key) => key >= from).sort());
    }
  });
}

test("with a cached route a lookup fetches one node, and a split costs only that node's route", async () => {
  const pool = await create(false);
  const server = new IndexBench(pool);
  const keys = Array.from({ length: 5000 }, (_, nth) => `user:${nth}`);
  for (const key of keys) server.put(key);
  const { network, find } = clientOf(pool, () => server);
  const tripsFor = (some) => {
    const before = network.roundTrips;
    for (const key of some) assert.ok(find(key));
    return network.roundTrips - before;
  };
  assert.ok(tripsFor(keys) > keys.length);
  assert.equal(tripsFor(keys), keys.length);
  for (let nth = 0; nth < 40; nth++) server.put(`user:1234${nth}`);
  assert.ok(tripsFor(["user:1234"]) > 1);
  assert.equal(tripsFor(keys.slice(2000)), 3000);
});

test(`a client's memory for routes follows the size of the tree, not its changes (seed ${SEED})`, async () => {
  const random = new Random();
  const pool = await create();
  const server = new IndexBench(pool);
  const { network, remote, find } = clientOf(pool, () => server);
  const steady = Array.from({ length: 1000 }, (_, nth) => `steady:${nth}`);
  const passing = [`passing:${random.bytes(2)}`];
  for (const key of [...steady, ...passing]) server.put(key);
  for (const key of steady) find(key);
  for (let step = 0; step < 20_000; step++) {
    passing.push(`passing:${step % 1000}:${random.bytes(2)}`);
    assert.equal(server.put(passing.at(-1)), find(passing.at(-1)));
    if (passing.length > 500) server.remove(passing.shift());
  }
  assert.ok(remote.routes.copies.bytes.u8.length <= 64 * 1024);
  const before = network.roundTrips;
  for (const key of steady) assert.equal(find(key), server.find(key));
  assert.equal(network.roundTrips - before, steady.length, "the routes that still hold are kept");
});

test("nodes merge as their keys go", async () => {
  const random = new Random();
  const server = new IndexBench(await create(false));
  const keys = Array.from({ length: 20_000 }, () => random.bytes(8));
  for (const key of keys) server.put(key);
  assert.ok(server.check().shape.dataNodes < keys.length / 16);
  for (const key of keys.slice(1000)) server.remove(key);
  assert.ok(server.check().shape.dataNodes < 1000 / 5);
});

for (const side of ["the server", "a client"]) {
  test(`writes between any two loads by ${side} hide no key that stays (seed ${SEED})`, async () => {
    const random = new Random();
    const pool = await create();
    const server = new IndexBench(pool);
    const medium = Object.create(pool.medium);
    const reader = side === "a client" ? clientOf(pool, () => server, medium) : new IndexBench(pool, medium);
    const others = Array.from({ length: 12 }, (_, nth) => `k${nth}`);
    let leaves = [server.put("k")];
    let loadsLeft = -1;
    medium.load32 = (...place) => {
      for (let writes = loadsLeft-- === 0 ? 3 : 0; writes > 0; writes--) {
        if (random.chance(0.5)) leaves.push(server.put("k"));
        else server[random.pick(["put", "remove"])](random.pick(others));
      }
      return pool.medium.load32(...place);
    };
    let judged = 0;
    for (let round = 0; round < 5000; round++) {
      const nodeVersion = server.heap.observer.nodeVersion();
      leaves = leaves.slice(-1);
      loadsLeft = random.below(60);
      let found;
      try {
        found = reader.find("k");
      } catch {}
      // The server's readers throw away what they read while a node was freed. A client's must notice by itself.
      if (side === "the server" && server.heap.observer.nodeVersion() !== nodeVersion) continue;
      assert.ok(leaves.includes(found));
      judged++;
    }
    assert.ok(judged > 2500);
  });
}

test(`a server that is killed before any store leaves a client right (seed ${SEED})`, async () => {
  const random = new Random();
  const pool = await create();
  const medium = mortal(pool.medium);
  const keys = Array.from({ length: 40 }, (_, nth) => `k${nth}`);
  let server = new IndexBench(pool, medium);
  for (let round = 0; round < 300; round++) {
    const client = clientOf(pool, () => server);
    for (const key of keys) client.find(key);
    medium.storesLeft = random.below(400);
    assert.throws(() => {
      for (;;) server[random.pick(["put", "remove"])](random.pick(keys));
    }, Killed);
    medium.storesLeft = Number.POSITIVE_INFINITY;
    for (const key of keys) assert.equal(client.find(key), server.find(key));
    server = new IndexBench(pool, medium);
  }
});

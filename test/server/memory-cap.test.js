// The cap is judged by the server's own accounts here. `npm run bench -- connections` compares those with its real memory.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { addressOf } from "../../dist/pmem/mapping.js";
import { Opcode, packet } from "../support/binary.js";
import { eventually } from "../support/client.js";
import { Desk } from "../support/desk.js";
import { MIB } from "../support/memory-pool.js";
import { SAMPLED_TRANSPORTS, serve } from "../support/server.js";
import { manualClock } from "../support/server-clock.js";

const VALUE = "v".repeat(1_000_000);
const CAP = ["-o", "read_buf_mem_limit=32", "-c", 2000];
const many = (count, make) => Promise.all(Array.from({ length: count }, (_, nth) => make(nth)));

/** Its pool is too small to reserve a block for `VALUE`, which therefore needs a buffer. */
const deskWithBuffers = (bufferBytes) => Desk.open({ mib: 6, bufferBytes });

/** Polls the accounts until `isDone`, as another client stores and fetches a large value. */
function watchUntil(client, isDone) {
  return eventually(async () => {
    assert.equal(await client.set("bystander", VALUE), "STORED");
    assert.ok((await client.get("bystander")) === VALUE);
    const stats = await client.stats();
    assert.ok(stats.read_buf_bytes <= 32 * MIB, `${stats.read_buf_bytes} bytes are held`);
    return isDone(stats);
  }, "the load has had its effect");
}

/** Lets time pass for connections that wait for memory. */
function pass({ context }, ms) {
  for (const end = context.nowMs + ms; context.nowMs < end; context.nowMs += 25)
    context.budget.shedStalled(context.nowMs);
}

test("a value that is shed is refused in its own protocol, and the connection stays in step", async () => {
  const binary = packet(Opcode.set, { extras: "\0".repeat(8), key: "k", bodyLength: 9 + VALUE.length });
  for (const [head, tail, replies] of [
    [`set k 0 0 ${VALUE.length}\r\n`, "\r\nmn\r\n", /^SERVER_ERROR out of memory storing object\r\nMN\r\n$/],
    [`ms k ${VALUE.length} q\r\n`, "\r\nmn\r\n", /^SERVER_ERROR out of memory storing object\r\nMN\r\n$/],
    [binary, packet(Opcode.noOp), /^\x81.{6}\x82.{16}Out of memory allocating item\x81\n.{22}$/s],
  ]) {
    const desk = await deskWithBuffers(2 * MIB);
    desk.cache.set("k", "old");
    const [stalled, active] = [desk.connect(), desk.connect()];
    stalled.say(head + VALUE.slice(0, 900_000));
    active.say(`set other 0 0 ${VALUE.length}\r\n${VALUE.slice(0, 400_000)}`);
    pass(desk, 2950);
    active.resume();
    assert.ok(active.isDeferred);
    pass(desk, 200);
    active.resume();
    assert.equal(active.say(`${VALUE.slice(400_000)}\r\n`), "STORED\r\n");
    assert.ok(stalled.heldBytes <= 2048);
    assert.match(stalled.say(VALUE.slice(900_000) + tail), replies);
    assert.deepEqual([desk.cache.get("k"), stalled.heldBytes, stalled.isFinished], [undefined, 0, false]);
  }
});

test("a client that pauses within a large value loses its place to the next, and not its value", async () => {
  const desk = await deskWithBuffers(4 * MIB);
  const callers = Array.from({ length: 3 }, () => desk.connect());
  for (const caller of callers) caller.say(`set k 0 0 ${VALUE.length}\r\nv`);
  const admitted = () => callers.filter((caller) => caller.valueBytesDue > 0).length;
  assert.equal(admitted(), 1);
  pass(desk, 400);
  assert.equal(admitted(), 2);
  // There is room to set only one aside.
  pass(desk, 2000);
  assert.equal(admitted(), 2);
  for (const caller of [callers[0], callers[2], callers[1]])
    assert.equal(caller.say(`${VALUE.slice(1)}\r\n`), "STORED\r\n");
});

test("under a steady load of large values, every client has its turn, and a trickle holds no place", async () => {
  const desk = await deskWithBuffers(4 * MIB);
  const [trickler, ...callers] = Array.from({ length: 9 }, () => desk.connect());
  const begin = (caller) => caller.say(`mn\r\nset k 0 0 ${VALUE.length}\r\n`);
  for (const caller of [trickler, ...callers]) begin(caller);
  const served = new Set();
  for (let round = 0; round < 160; round++) {
    trickler.say("v");
    pass(desk, 25);
    for (const caller of callers) caller.resume();
    for (const caller of callers.filter(({ isDeferred }) => !isDeferred)) {
      if (caller.say(`${VALUE}\r\n`) === "STORED\r\n") served.add(caller);
      begin(caller);
    }
  }
  assert.equal(served.size, callers.length);
  assert.match(trickler.replies, /SERVER_ERROR out of memory/);
});

test("a value that is admitted between its client's turns has room before the kernel writes to it", async () => {
  const desk = await deskWithBuffers(4 * MIB);
  const [first, second] = [desk.connect(), desk.connect()];
  for (const caller of [first, second]) caller.say(`set k 0 0 ${VALUE.length}\r\nv`);
  assert.equal(second.valueBytesDue, 0);
  assert.equal(first.say(`${VALUE.slice(1)}\r\n`), "STORED\r\n");
  assert.equal(second.valueBytesDue, VALUE.length + 1);
  const { inbox } = second;
  assert.equal(inbox.addressOfRoom(second.valueBytesDue), addressOf(inbox.bytes) + inbox.end);
  assert.ok(inbox.end + second.valueBytesDue <= inbox.capacity);
});

test("while replies fill their share, a large value waits with no effect, and a small one does not", async () => {
  const desk = await Desk.open({ bufferBytes: 2.5 * MIB });
  desk.cache.set("large", VALUE);
  desk.cache.invalidate("large");
  desk.cache.set("small", "s");
  const hog = desk.connect();
  hog.keepUnsent(Slice.of(VALUE + VALUE).bytes, 0, 2 * VALUE.length);
  const [classic, meta] = [desk.connect(), desk.connect()];
  assert.equal(classic.say("get small large small\r\n"), "VALUE small 0 1\r\ns\r\n");
  assert.equal(meta.say("mg large v\r\n"), "");
  pass(desk, 900);
  assert.ok(classic.isDeferred && !hog.isFinished);
  pass(desk, 200);
  assert.ok(hog.isFinished);
  assert.ok(classic.say("") === `VALUE large 0 1000000\r\n${VALUE}\r\nVALUE small 0 1\r\ns\r\nEND\r\n`);
  assert.ok(meta.say("") === `VA 1000000 X W\r\n${VALUE}\r\n`);
});

for (const [transport, options] of SAMPLED_TRANSPORTS) {
  test(`on ${transport}, clients that stall within large values stay under the cap`, options, async (t) => {
    const server = await serve(t, [...CAP, "--transport", transport]);
    const half = Buffer.from(VALUE.slice(0, 600_000));
    const clients = await many(200, async (nth) => {
      const client = await server.connect();
      client.send(`set stalled:${nth} 0 0 ${VALUE.length}\r\n`);
      client.send(half);
      return client;
    });
    await watchUntil(server.client, (stats) => stats.read_buf_oom >= 16);
    const replies = await many(200, (nth) => clients[nth].ask(VALUE.slice(half.length)));
    assert.deepEqual([...new Set(replies)].sort(), ["SERVER_ERROR out of memory storing object", "STORED"]);
    await watchUntil(server.client, (stats) => stats.read_buf_bytes === "0");
  });

  test(`on ${transport}, a burst of large values, several times the cap, is all stored`, options, async (t) => {
    // The server's time passes only while this process runs, so a busy machine does not make its clients look stalled.
    const { command, pass: passOnServer } = manualClock();
    const ticks = setInterval(() => passOnServer(5), 5);
    t.after(() => clearInterval(ticks));
    const server = await serve(t, [...CAP, "--transport", transport], { command });
    const clients = await many(100, () => server.connect());
    const body = Buffer.from(VALUE);
    const replies = await many(100, (nth) => {
      clients[nth].send(`set key:${nth} 0 0 ${VALUE.length}\r\n`);
      clients[nth].send(body);
      return clients[nth].ask("");
    });
    assert.deepEqual([...new Set(replies)], ["STORED"]);
  });

  test(`on ${transport}, clients that never read stay under the cap, and are closed for room`, options, async (t) => {
    const server = await serve(t, [...CAP, "-I", "8m", "--transport", transport]);
    // More than a socket's buffers take.
    await server.client.set("large", VALUE.repeat(6));
    const clients = await many(30, async () => {
      const client = await server.connect();
      client.socket.pause();
      await client.send("get large\r\n".repeat(100));
      return client;
    });
    await watchUntil(server.client, (stats) => stats.replies_deferred > 0 && stats.response_obj_oom > 0);
    for (const client of clients) client.close();
    await watchUntil(server.client, (stats) => stats.curr_connections === "1" && stats.read_buf_bytes === "0");
  });

  test(`on ${transport}, a thousand connections are served at once`, options, async (t) => {
    const server = await serve(t, [...CAP, "-t", 2, "--transport", transport]);
    const clients = await many(1000, () => server.connect());
    t.after(() => clients.map((client) => client.close()));
    await many(1000, (nth) => clients[nth].set(`key:${nth}`, `${nth}`));
    assert.deepEqual(
      await many(1000, (nth) => clients[nth].get(`key:${999 - nth}`)),
      await many(1000, (nth) => `${999 - nth}`),
    );
    assert.equal(
      Object.keys(await server.client.stats("conns")).filter((name) => name.endsWith(":listen_addr")).length,
      1001,
    );
  });
}

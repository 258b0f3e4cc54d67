// Values above 64 KiB that arrive in pieces go straight into a block of the pool.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { Opcode, packet } from "../support/binary.js";
import { chop, Desk } from "../support/desk.js";
import { Random, SEED } from "../support/random.js";

const drawValue = (random, length) =>
  random
    .bytes(997)
    .repeat(length / 997 + 1)
    .slice(0, length);
const set = (key, value, command = "set") => `${command} ${key} 0 0 ${value.length}\r\n${value}\r\n`;
const heldSpans = ({ cache }) => cache.store.parts.items.heap.held.words[0];

/** Sends the first `length` bytes of a request on a new connection. */
function begin(desk, request, length = 1000) {
  const caller = desk.connect();
  assert.equal(caller.say(request.slice(0, length)), "");
  return { caller, finish: () => caller.say(request.slice(length)) };
}

test(`each protocol stores a large value wherever it is cut, and holds none of it in a buffer (seed ${SEED})`, async () => {
  const desk = await Desk.open({ mib: 16 });
  const random = new Random();
  for (let round = 0; round < 60; round++) {
    const value = drawValue(random, 66_000 + random.below(300_000));
    const [request, flags] = random.pick([
      [set("key", value), 0],
      [`ms key ${value.length} F7 E99\r\n${value}\r\n`, 7],
      [packet(Opcode.set, { key: "key", value, extras: "\0\0\0\x09\0\0\0\0" }), 9],
    ]);
    // The last cuts fall in and around the request's end.
    const cut = request.length - random.below(5);
    const pieces = [
      ...chop(request.slice(0, cut), random.pick([4000, 30_000])),
      request.slice(cut) + request.slice(0, 1),
    ];
    const { replies, heldMax } = desk.converse(pieces);
    assert.match(replies, /^(STORED\r\n|HD\r\n|\x81.{23})$/s);
    assert.ok(heldMax < 100, `${heldMax} bytes were held`);
    const item = desk.cache.item("key");
    assert.ok(item.value === value && item.flags === flags);
  }
  assert.equal(heldSpans(desk), 0);
  assert.equal(desk.pool.check().leaves, 1);
});

test("a large value may begin and end among pipelined small writes", async () => {
  const desk = await Desk.open();
  const value = "x".repeat(100_000);
  const requests = `${set("a", "1").repeat(3)}${set("large", value)}`.repeat(3) + set("b", "2");
  for (const size of [1000, 70_000, 150_000]) {
    assert.equal(desk.converse(chop(requests, size)).replies, "STORED\r\n".repeat(13));
    assert.ok(desk.cache.get("large") === value);
  }
});

test("a value that is not stored gives its block back, and leaves the old item", async () => {
  const desk = await Desk.open();
  const value = "x".repeat(100_000);
  desk.cache.set("key", "old");
  const { leafBytes } = desk.cache.store.usage();
  for (const [request, reply] of [
    [set("key", value, "add"), /^NOT_STORED/],
    [`cas key 0 0 ${value.length} 12345\r\n${value}\r\n`, /^EXISTS/],
    [`set key 0 0 ${value.length}\r\n${value}no`, /^CLIENT_ERROR bad data chunk/],
    [set("key", value).slice(0, -50), /^$/],
  ]) {
    const { caller, finish } = begin(desk, request);
    assert.equal(heldSpans(desk), 1);
    assert.match(finish(), reply);
    caller.release();
    assert.deepEqual(
      [heldSpans(desk), desk.cache.store.usage().leafBytes, desk.cache.get("key")],
      [0, leafBytes, "old"],
    );
  }
});

test(`eviction and compaction leave alone the blocks of values that are arriving (seed ${SEED})`, async () => {
  const desk = await Desk.open();
  const random = new Random();
  const values = [0, 1, 2].map(() => drawValue(random, 200_000));
  const writers = values.map((value, nth) => begin(desk, set(`slow:${nth}`, value), 150_000));
  const other = desk.pool.sibling(desk.cache);
  for (let nth = 0; nth < 1500; nth++) {
    assert.equal(other.set(`filler:${nth}`, "f".repeat(random.pick([300, 9000, 9000, 200_000]))), "stored");
  }
  assert.ok(other.evictions > 500);
  for (const [nth, { finish }] of writers.entries()) {
    assert.equal(finish(), "STORED\r\n");
    assert.ok(desk.cache.get(`slow:${nth}`) === values[nth]);
  }
  desk.pool.check();
});

test("clients that replace large values at the same time keep using the same pages", async () => {
  const desk = await Desk.open({ mib: 32 });
  const { index } = desk.cache.store.parts.items;
  const keys = Array.from({ length: 8 }, (_, nth) => `key:${nth}`);
  const blocks = new Set();
  for (let round = 0; round < 20; round++) {
    for (const { finish } of keys.map((key) => begin(desk, set(key, "x".repeat(100_000))))) finish();
    for (const key of keys) blocks.add(index.find(Slice.of(key)));
  }
  assert.ok(blocks.size <= 3 * keys.length, `${blocks.size} blocks were used`);
});

test("stalled clients hold an eighth of the pool at most, and further values go through buffers", async () => {
  const desk = await Desk.open();
  const value = "x".repeat(240_000);
  const writers = Array.from({ length: 10 }, (_, nth) => begin(desk, set(`key:${nth}`, value)));
  assert.equal(heldSpans(desk), 4);
  for (const { finish } of writers) assert.equal(finish(), "STORED\r\n");
  assert.equal(desk.pool.check().leaves, 10);
});

test("after a kill, the blocks of values that were arriving are free again", async () => {
  const desk = await Desk.open();
  const { leafBytes } = desk.cache.store.usage();
  for (const key of ["a", "b", "c"]) begin(desk, set(key, "x".repeat(100_000)));
  assert.ok(desk.cache.store.usage().leafBytes > leafBytes);
  assert.equal(desk.pool.open().store.usage().leafBytes, leafBytes);
  assert.equal(desk.pool.check().leaves, 0);
});

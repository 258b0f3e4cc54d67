import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import * as commands from "../../dist/client/commands.js";
import { ReplyParser } from "../../dist/client/reply-parser.js";
import { eventually } from "../support/client.js";
import { serve } from "../support/server.js";
import { collect, fails, mock, open, proxy } from "./kit.js";

const get = (cache) => cache.get("a");
const set = (cache) => cache.set("a", "v");

const MISFITS = [
  ["another key's value", get, "VALUE z 0 1\r\nx\r\nEND\r\n"],
  ["another key among many", (cache) => cache.getMany(["a"]), "VALUE z 0 1\r\nx\r\nEND\r\n"],
  ["two values", get, "VALUE a 0 1\r\nx\r\nVALUE a 0 1\r\ny\r\nEND\r\n"],
  ["a value longer than announced", get, "VALUE a 0 1\r\nxyz\r\nEND\r\n"],
  ...["-1", "x", "1e1", "", "99999999999"].map((length) => [`the length "${length}"`, get, `VALUE a 0 ${length}\r\n`]),
  ["a CAS id that is no number", (cache) => cache.gets("a"), "VALUE a 0 1 x\r\nx\r\nEND\r\n"],
  ["an error after a value", get, "VALUE a 0 1\r\nx\r\nSERVER_ERROR out of memory\r\nEND\r\n"],
  ["a write's reply to a read", get, "STORED\r\n"],
  ["an empty line", get, "\r\nEND\r\n"],
  ["a line without an end", get, "x".repeat(5000)],
  ["ERROR, and leftovers", get, "ERROR\r\nEND\r\n"],
  ["a cursor that would be a command", (cache) => collect(cache.scan()), "NEXT a\nflush_all\r\n"],
  ["half a box", (cache) => cache.boxGet("a"), "BOX 1 2 3\r\n"],
  ["a read's reply to a write", set, "END\r\n", true],
  ["a value that was run as a command", set, "CLIENT_ERROR bad command line format\r\nERROR\r\n", true],
  ["a count above 64 bits", (cache) => cache.incr("a"), "18446744073709551616\r\n", true],
];

for (const [what, call, reply, mayHaveWritten = false] of MISFITS) {
  test(`after ${what}, the next request gets its own reply`, async (t) => {
    const log = t.mock.method(console, "log");
    const { port, peers } = await mock(t, ({ socket, nth, received }) => {
      if (received.endsWith("get b\r\n")) socket.write(nth === 0 ? reply : "VALUE b 0 4\r\nmine\r\nEND\r\n");
    });
    const cache = await open(t, { port });
    const [, next] = await Promise.all([fails(call(cache), "BAD_REPLY", { mayHaveWritten }), cache.get("b")]);
    assert.deepEqual([String(next), peers[1].received, log.mock.callCount()], ["mine", "get b\r\n", 0]);
  });
}

for (const surplus of ["END\r\n", "EN"]) {
  test(`${JSON.stringify(surplus)} that nobody asked for ends the connection`, async (t) => {
    const { port, peers } = await mock(t, ({ socket }) => socket.write("VALUE a 0 1\r\nx\r\nEND\r\n"));
    const cache = await open(t, { port });
    peers[0].socket.write(surplus);
    await eventually(() => peers.length === 2, "the client reconnects");
    assert.equal(String(await cache.get("a")), "x");
  });
}

test("a proxy's error leaves open whether the write happened", async (t) => {
  const { port } = await mock(t, ({ socket }) => socket.write("SERVER_ERROR Connection timed out\r\n"));
  const cache = await open(t, { port });
  await fails(set(cache), "REFUSED", { mayHaveWritten: true });
  await fails(get(cache), "REFUSED");
});

test("replies that come a byte at a time are read whole", async (t) => {
  let sending = Promise.resolve();
  const { port } = await proxy(t, (await serve(t)).port, ({ socket }, chunk) => {
    sending = sending.then(async () => {
      for (const byte of chunk) await nextTurn(socket.write(Buffer.of(byte)));
    });
  });
  const cache = await open(t, { port });
  const calls = [
    cache.set("☃", "\r\nEND\r\n"),
    cache.set("e", ""),
    cache.get("☃"),
    cache.get("e"),
    collect(cache.scan()),
  ];
  assert.deepEqual((await Promise.all(calls)).slice(2), [Buffer.from("\r\nEND\r\n"), Buffer.alloc(0), ["e", "☃"]]);
});

test("a stream may be cut at any byte, of a long line too, and its buffer used again", () => {
  const [path, value] = ["p".repeat(1500), "v".repeat(3000)];
  const stream = Buffer.from(`STAT path ${path}\r\nEND\r\nVALUE é 0 3000\r\n${value}\r\nEND\r\n7\r\n`);
  for (let cut = 1; cut < stream.length; cut++) {
    const [waiting, results] = [[commands.stats(), commands.get("é"), commands.adjust("incr", "n", 1)], []];
    const parser = new ReplyParser({
      expected: () => waiting[results.length],
      accept: (result) => results.push(result),
    });
    for (const piece of [stream.subarray(0, cut), stream.subarray(cut)]) {
      const chunk = Buffer.from(piece);
      parser.feed(chunk);
      chunk.fill(0);
    }
    assert.deepEqual(results, [{ path }, Buffer.from(value), 7n], `cut at ${cut}`);
  }
});

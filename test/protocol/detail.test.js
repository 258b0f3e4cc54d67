import assert from "node:assert/strict";
import { test } from "node:test";
import { Opcode, packet, parsePackets, uint } from "../support/binary.js";
import { serve } from "../support/server.js";

function dumpOf(client) {
  client.send("stats detail dump\r\n");
  return client.readThrough("END\r\n");
}

async function sendAndQuit(server, requests) {
  const client = await server.connect();
  client.send(requests + (requests.startsWith("\x80") ? packet(Opcode.quit) : "quit\r\n"));
  return client.rest();
}

test("stats detail counts the requests of every protocol and thread by prefix, while it is on", async (t) => {
  const server = await serve(t, ["-t", 2]);
  const { client } = server;
  await client.set("early:1", "v");
  assert.equal(await client.ask("stats detail on"), "OK");
  assert.equal((await client.stats("settings")).detail_enabled, "yes");
  await sendAndQuit(server, "set a:1:x 0 0 1\r\nv\r\nget a:1:x a:2 plain\r\ngat 0 a:1:x\r\ndelete b:1\r\n");
  await sendAndQuit(server, "ms b:1 1\r\nv\r\nmg b:1\r\nmg b:2\r\nmd b:1\r\n");
  const set = (key) => packet(Opcode.set, { key, extras: uint(8, 0), value: "v" });
  const others = [Opcode.get, Opcode.delete].map((opcode) => packet(opcode, { key: "c:1" })).join("");
  await sendAndQuit(server, set("c:1") + set("line\nend:1") + others);
  await Promise.all([1, 2, 3, 4].map(() => sendAndQuit(server, "get d:1\r\n".repeat(5000))));
  assert.equal(await client.ask("stats detail off"), "OK");
  await client.set("late:1", "v");
  const expected =
    "PREFIX a get 3 hit 2 set 1 del 0\r\nPREFIX b get 2 hit 1 set 1 del 2\r\n" +
    "PREFIX c get 1 hit 1 set 1 del 1\r\nPREFIX d get 20000 hit 0 set 0 del 0\r\nEND\r\n";
  assert.equal(await dumpOf(client), expected);
  assert.equal(parsePackets(await sendAndQuit(server, packet(Opcode.stat, { key: "detail dump" })))[0].value, expected);
  await client.ask("stats reset");
  assert.equal(await dumpOf(client), "END\r\n");
});

test("-D turns the counts on with its delimiter, and a full table keeps those that it has", async (t) => {
  const server = await serve(t, ["-D", "/"]);
  const many = Array.from({ length: 10_000 }, (_, nth) => `get p${nth}/k\r\n`).join("");
  await sendAndQuit(server, `get a:b/c\r\n${many}get a:b/d\r\n`);
  const lines = (await dumpOf(server.client)).split("\r\n");
  assert.equal(lines[0], "PREFIX a:b get 2 hit 0 set 0 del 0");
  assert.ok(lines.length > 4000 && lines.length < 4100, `${lines.length} lines`);
});

test("-X keeps the prefixes from a binary client too", async (t) => {
  const replies = await sendAndQuit(await serve(t, ["-X"]), packet(Opcode.stat, { key: "detail dump" }));
  assert.equal(parsePackets(replies)[0].value, "Not found");
});

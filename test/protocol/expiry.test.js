import assert from "node:assert/strict";
import { test } from "node:test";
import { Opcode, packet, uint } from "../support/binary.js";
import { serve } from "../support/server.js";

const YEAR_2100 = 4_102_444_800;
const storeThen = (request) => (exptime) => `set k 0 0 1\r\n1\r\n${request(exptime)}\r\n`;
const binary = (opcode, extras, value) => packet(opcode, { key: "k", extras, value });

/** Each leaves the key `k` with this expiry. */
const WAYS = {
  set: (exptime) => `set k 0 ${exptime} 1\r\n1\r\n`,
  touch: storeThen((exptime) => `touch k ${exptime}`),
  gat: storeThen((exptime) => `gat ${exptime} k`),
  ms: (exptime) => `ms k 1 T${exptime}\r\n1\r\n`,
  "mg N": (exptime) => `mg k N${exptime}\r\n`,
  "a binary set": (exptime) => binary(Opcode.set, uint(4, 0) + uint(4, exptime), "1"),
  "a binary touch": (exptime) => binary(Opcode.set, uint(8, 0), "1") + binary(Opcode.touch, uint(4, exptime)),
  "a binary increment": (exptime) => binary(Opcode.increment, uint(8, 1) + uint(8, 1) + uint(4, exptime)),
};

test("a negative expiry that lost its sign is past, and a date after 2038 is kept, in every protocol", async (t) => {
  const server = await serve(t);
  for (const [way, requestFor] of Object.entries(WAYS)) {
    for (const exptime of [2 ** 32 - 1, 2 ** 32 - 86_400, 2 ** 31, YEAR_2100]) {
      await server.client.ask("delete k");
      const [client, request] = [await server.connect(), requestFor(exptime)];
      client.send(request + (way.includes("binary") ? packet(Opcode.quit) : "quit\r\n"));
      await client.rest();
      server.client.send("lru_crawler metadump all\r\n");
      const expiry = (await server.client.readThrough("END\r\n")).match(/ exp=(\S+)/)?.[1];
      assert.equal(expiry, exptime > YEAR_2100 ? undefined : `${exptime}`, `${way} with ${exptime}`);
    }
  }
});

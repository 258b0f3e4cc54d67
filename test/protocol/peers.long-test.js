// A program that we did not write: memcached as the oracle.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../support/client.js";
import { IS_FOLLOWED_RELEASE, needsMemcached, startMemcached } from "../support/memcached.js";
import { serve } from "../support/server.js";
import { EXCHANGES_OF_1_6_18, EXCHANGES_OF_1_6_45 } from "./exchanges.js";

test("memcached gives the replies that our tests expect", needsMemcached, async (t) => {
  const client = await Client.connect(await startMemcached(t));
  for (const [name, request, reply] of IS_FOLLOWED_RELEASE ? EXCHANGES_OF_1_6_45 : EXCHANGES_OF_1_6_18) {
    assert.equal(await client.ask("flush_all"), "OK");
    client.send(`${request}version\r\n`);
    assert.equal(await client.readThrough("VERSION"), `${reply}VERSION`, name);
    await client.line();
  }
});

test("the largest item is memcached's, to the byte", needsMemcached, async (t) => {
  const clients = [await Client.connect(await startMemcached(t)), (await serve(t)).client];
  const replies = new Set();
  for (const flags of [0, 1]) {
    for (let length = 2 ** 20 - 68; length < 2 ** 20 - 60; length++) {
      const request = `set key ${flags} 0 ${length}\r\n${"v".repeat(length)}`;
      const [theirs, ours] = await Promise.all(clients.map((client) => client.ask(request)));
      assert.equal(ours, theirs, `${length} bytes`);
      replies.add(ours);
    }
  }
  assert.equal(replies.size, 2);
});

test("2 KiB of a line with no end closes the connection, unless it is a retrieval", needsMemcached, async (t) => {
  for (const port of [await startMemcached(t), (await serve(t)).port]) {
    const [other, retrieval] = [await Client.connect(port), await Client.connect(port)];
    retrieval.send("get a".padEnd(2049));
    other.send("incr a 1".padEnd(2049));
    assert.equal(await other.rest(), "");
    assert.equal(await retrieval.ask(""), "END");
  }
});

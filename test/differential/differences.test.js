// Each known difference is shown on both servers, so that the list cannot go stale.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { needsProgram } from "../support/needs.js";
import { DIFFERENCES } from "./differences.js";
import { Peer } from "./peer.js";

const expand = (text) => text.replaceAll("|", "\r\n");

async function assertReply(peer, request, expected) {
  await peer.say("flush_all\r\n");
  let reply = "";
  for (const part of [request].flat()) {
    if (typeof part === "number") await sleep(part);
    else reply += await peer.say(expand(part));
  }
  if (expected instanceof RegExp) assert.match(reply, expected);
  else assert.equal(reply, expand(expected));
}

test("we differ from memcached where we say that we do", needsProgram("memcached"), async (t) => {
  const peers = await Peer.startBoth(t);
  for (const [reason, examples] of Object.entries(DIFFERENCES)) {
    await t.test(reason, async () => {
      for (const [request, ...replies] of examples) {
        await Promise.all(peers.map((peer, nth) => assertReply(peer, request, replies[nth])));
      }
    });
  }
});

// Each known difference is shown on both servers, so that the list cannot go stale.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { IS_FOLLOWED_RELEASE, needsMemcached } from "../support/memcached.js";
import { DIFFERENCES } from "./differences.js";
import { Peer } from "./peer.js";
import { AS_IN_1_6_18, AS_IN_1_6_45 } from "./releases.js";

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

/** `choose` picks memcached's reply and ours from those of an example. */
async function assertExamples(t, table, choose) {
  const peers = await Peer.startBoth(t);
  for (const [reason, examples] of Object.entries(table)) {
    await t.test(reason, async () => {
      for (const [request, ...replies] of examples) {
        await Promise.all(peers.map((peer, nth) => assertReply(peer, request, choose(...replies)[nth])));
      }
    });
  }
}

test("we differ from memcached where we say that we do", needsMemcached, (t) =>
  assertExamples(t, DIFFERENCES, (theirs, ours) => [theirs, ours]),
);

test("we follow 1.6.45 where we say that we do", needsMemcached, (t) =>
  assertExamples(t, AS_IN_1_6_45, (earlier, later) => [IS_FOLLOWED_RELEASE ? later : earlier, later]),
);

test("we keep to 1.6.18 where we say that we do", needsMemcached, (t) =>
  assertExamples(t, AS_IN_1_6_18, (earlier, later) => [IS_FOLLOWED_RELEASE ? later : earlier, earlier]),
);

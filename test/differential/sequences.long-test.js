// Random requests go to memcached and to us, and the replies and the counters must agree.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needsMemcached } from "../support/memcached.js";
import { Random, SEED } from "../support/random.js";
import { BINARY_REQUESTS } from "./binary-requests.js";
import { Comparison } from "./comparison.js";
import { META_REQUESTS } from "./meta-requests.js";
import { Peer } from "./peer.js";
import { TEXT_REQUESTS } from "./text-requests.js";

const STEPS = 2500;
const STEPS_PER_COUNT = 25;
const ALL_REQUESTS = [...TEXT_REQUESTS, ...META_REQUESTS, ...BINARY_REQUESTS];

/** With each, replies that are common enough to come with any seed, and show that the requests got somewhere. */
const SEQUENCES = {
  "classic requests": [TEXT_REQUESTS, [/^STORED/, /^EXISTS/, /^DELETED/, /^TOUCHED/, /^\d/]],
  "meta requests": [META_REQUESTS, [/^VA/, /^EX/, /^NS/, /^NF/, / W\r/, / Z X\r/, / b\b/]],
  "binary requests": [BINARY_REQUESTS, [/Not found/, /Data exists/, /Not stored/, /Non-numeric/]],
  "all three protocols on the same keys": [ALL_REQUESTS, [/^VALUE/, /^VA /, /^\x81/]],
  // Without CAS ids, memcached's flush also kills what is stored in the rest of that second.
  "requests under -C and -F": [ALL_REQUESTS, [/^EXISTS/, / c0\b/], ["-C", "-F"]],
};

for (const [name, [makers, expected, flags]] of Object.entries(SEQUENCES)) {
  test(`${name} get memcached's replies (seed ${SEED})`, needsMemcached, async (t) => {
    const comparison = new Comparison(await Peer.startBoth(t, flags));
    const random = new Random();
    for (let step = 1; step <= STEPS; step++) {
      await comparison.step(random, makers);
      if (step % STEPS_PER_COUNT === 0) await comparison.compareCounts();
    }
    for (const pattern of expected)
      assert.ok(
        comparison.replies.some((reply) => pattern.test(reply)),
        `no reply is ${pattern}`,
      );
  });
}

// Random requests go to memcached and to us, and the replies must agree.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { Random, SEED } from "../support/random.js";
import { BINARY_REQUESTS } from "./binary-requests.js";
import { Comparison } from "./comparison.js";
import { META_REQUESTS } from "./meta-requests.js";
import { Peer } from "./peer.js";
import { TEXT_REQUESTS } from "./text-requests.js";

const STEPS = 2500;

/** With each, replies that are common enough to come with any seed, and show that the requests got somewhere. */
const SEQUENCES = {
  "classic requests": [TEXT_REQUESTS, [/^STORED/, /^EXISTS/, /^DELETED/, /^TOUCHED/, /^\d/]],
  "meta requests": [META_REQUESTS, [/^VA/, /^EX/, /^NS/, /^NF/, / W\r/, / Z X\r/, / b\b/]],
  "binary requests": [BINARY_REQUESTS, [/Not found/, /Data exists/, /Not stored/, /Non-numeric/]],
  "all three protocols on the same keys": [
    [...TEXT_REQUESTS, ...META_REQUESTS, ...BINARY_REQUESTS],
    [/^VALUE/, /^VA /, /^\x81/],
  ],
};

for (const [name, [makers, expected]] of Object.entries(SEQUENCES)) {
  test(`${name} get memcached's replies (seed ${SEED})`, needsProgram("memcached"), async (t) => {
    const comparison = new Comparison(await Peer.startBoth(t));
    const random = new Random();
    for (let step = 0; step < STEPS; step++) await comparison.step(random, makers);
    for (const pattern of expected)
      assert.ok(
        comparison.replies.some((reply) => pattern.test(reply)),
        `no reply is ${pattern}`,
      );
  });
}

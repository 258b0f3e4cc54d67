// Every seed that has ever failed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { runsOf } from "./subjects.js";

const FAILED = [
  // Eviction frees a node under the same sequence number as it did in an earlier image.
  { subject: "canrt", scenario: "eviction, and pages that change class", seeds: [60, 78, 112] },
];

for (const { subject, scenario, seeds } of FAILED) {
  for (const seed of seeds) {
    test(`${subject} survives power loss in ${scenario} (seed ${seed})`, async () => {
      assert.ok((await new Map(runsOf(subject, seed)).get(scenario)()) > 0);
    });
  }
}

// Every seed that has ever failed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { runsOf } from "./subjects.js";

const FAILED = [
  // Eviction frees a node under the same sequence number as it did in an earlier image.
  { subject: "canrt", scenario: "eviction, and pages that change class", seeds: [60, 78, 112] },
  // A touch is killed before its flush, is seen after the restart, and is then lost with the power.
  { subject: "boxes", scenario: "a kill among boxed items, and then the loss of power, with InPlace", seeds: [20010] },
  {
    subject: "boxes",
    scenario: "a kill among boxed items, and then the loss of power, with CopyOnWrite",
    seeds: [20011],
  },
];

for (const { subject, scenario, seeds } of FAILED) {
  for (const seed of seeds) {
    test(`${subject} survives power loss in ${scenario} (seed ${seed})`, async () => {
      assert.ok((await new Map(runsOf(subject, seed)).get(scenario)()) > 0);
    });
  }
}

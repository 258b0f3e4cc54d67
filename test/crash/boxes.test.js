import assert from "node:assert/strict";
import { test } from "node:test";
import { RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { REBALANCINGS } from "../support/boxes.js";
import { SEED } from "../support/random.js";
import { BOXED_ITEM_SCENARIOS, TREE_SCENARIOS } from "./box-scenarios.js";

function survives(subject, name, scenario, setup) {
  test(`${subject} survives crashes in ${name} (seed ${SEED})`, async (t) => {
    const { crashPoints, images } = await scenario({ ...setup, seed: SEED });
    assert.ok(crashPoints > 0 && images >= crashPoints);
    t.diagnostic(`${images} images at ${crashPoints} points`);
  });
}

for (const rebalancing of REBALANCINGS) {
  for (const [name, scenario] of Object.entries(TREE_SCENARIOS))
    survives(rebalancing.name, name, scenario, { rebalancing });
}

// Each scenario has both kinds and each index has a scenario. `npm run crash` tries every pairing.
let turn = SEED;
for (const [name, scenario] of Object.entries(BOXED_ITEM_SCENARIOS)) {
  for (const rebalancing of REBALANCINGS) {
    const indexName = RECOMMENDED_NAMES[turn++ % RECOMMENDED_NAMES.length];
    survives(`${rebalancing.name} beside ${indexName}`, name, scenario, { rebalancing, indexName });
  }
}

import { test } from "node:test";
import { DEGENERATE_BOXES, endure } from "../support/degeneration.js";
import { SEED } from "../support/random.js";

for (const [name, boxAt] of Object.entries(DEGENERATE_BOXES)) {
  test(`100,000 ${name} leave the tree low and full, and no restart or removal slower (seed ${SEED})`, () =>
    endure(boxAt, 100_000, { seed: SEED }));
}

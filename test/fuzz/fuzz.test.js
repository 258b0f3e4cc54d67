// One round of each target. `npm run fuzz` goes on for longer.
import { test } from "node:test";
import { SEED } from "../support/random.js";
import { TARGETS } from "./targets.js";

for (const { title, options, round } of TARGETS) test(`${title} (seed ${SEED})`, options, () => round(SEED));

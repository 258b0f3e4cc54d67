// npm run crash -- [--seconds N] [--images N] [--seed N] [INDEX|boxes|million]...
import { parseArgs } from "node:util";
import { INDEX_NAMES } from "../../dist/indexes/registry.js";
import { REBALANCINGS } from "../support/boxes.js";
import { DEGENERATE_BOXES, endure } from "../support/degeneration.js";
import { BOXED_ITEM_SCENARIOS, TREE_SCENARIOS } from "./box-scenarios.js";
import { scenariosOf } from "./scenarios.js";

const SUBJECTS = [...INDEX_NAMES, "boxes"];
const options = { seconds: { type: "string" }, images: { type: "string" }, seed: { type: "string" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true, strict: false });
const isWhole = ([name, text]) => name in options && /^\d{1,9}$/.test(text);
if (!Object.entries(values).every(isWhole) || !positionals.every((name) => [...SUBJECTS, "million"].includes(name))) {
  console.error(`use: npm run crash -- [--seconds N] [--images N] [--seed N] [${SUBJECTS.join("|")}|million]...`);
  process.exit(1);
}
const imagesMax = Number(values.images ?? Number.POSITIVE_INFINITY);
const seconds = Number(values.seconds ?? (values.images ? Number.POSITIVE_INFINITY : 60));
const firstSeed = Number(values.seed ?? Math.floor(Math.random() * 1e9));
console.log(`from seed ${firstSeed}`);

/** Each scenario's name, and a function that runs it and returns its images. Boxes take the key indexes in turn. */
function runsOf(subject, seed) {
  if (subject !== "boxes")
    return Object.entries(scenariosOf(subject)).map(([name, scenario]) => [
      name,
      () => scenario({ indexName: subject, seed }),
    ]);
  const indexName = INDEX_NAMES[seed % INDEX_NAMES.length];
  return Object.entries({ ...TREE_SCENARIOS, ...BOXED_ITEM_SCENARIOS }).flatMap(([name, scenario]) =>
    REBALANCINGS.map((rebalancing) => [
      `${name}, with ${rebalancing.name}`,
      async () => (await scenario({ indexName, rebalancing, seed })).images,
    ]),
  );
}

async function crash(subject) {
  const deadline = Date.now() + 1000 * seconds;
  let images = 0;
  let seed = firstSeed;
  do {
    for (const [name, run] of runsOf(subject, seed)) {
      images += await run().catch((error) => {
        console.error(
          `${subject} fails in ${name}; replay it with: npm run crash -- --seconds 0 --seed ${seed} ${subject}`,
        );
        throw error;
      });
    }
    seed++;
  } while (images < imagesMax && Date.now() < deadline);
  console.log(`${subject}: ${images} images from ${seed - firstSeed} seeds, no failure and no leak`);
}

async function million() {
  for (const [name, boxAt] of Object.entries(DEGENERATE_BOXES)) {
    await endure(boxAt, 1_000_000, { seed: firstSeed });
    console.log(`a million ${name}: the tree is low and full, and no restart or removal is slower`);
  }
}

for (const subject of positionals.length > 0 ? positionals : [...SUBJECTS, "million"])
  await (subject === "million" ? million() : crash(subject));

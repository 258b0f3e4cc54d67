// npm run crash -- [--seconds N] [--images N] [--seed N] [INDEX]...
import { parseArgs } from "node:util";
import { INDEX_NAMES } from "../../dist/indexes/registry.js";
import { SCENARIOS } from "./scenarios.js";

const options = { seconds: { type: "string" }, images: { type: "string" }, seed: { type: "string" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true, strict: false });
const isWhole = ([name, text]) => name in options && /^\d{1,9}$/.test(text);
if (!Object.entries(values).every(isWhole) || !positionals.every((name) => INDEX_NAMES.includes(name))) {
  console.error(`use: npm run crash -- [--seconds N] [--images N] [--seed N] [${INDEX_NAMES.join("|")}]...`);
  process.exit(1);
}
const imagesMax = Number(values.images ?? Number.POSITIVE_INFINITY);
const seconds = Number(values.seconds ?? (values.images ? Number.POSITIVE_INFINITY : 60));
const firstSeed = Number(values.seed ?? Math.floor(Math.random() * 1e9));
console.log(`from seed ${firstSeed}`);

for (const indexName of positionals.length > 0 ? positionals : INDEX_NAMES) {
  const deadline = Date.now() + 1000 * seconds;
  let images = 0;
  let seed = firstSeed;
  do {
    for (const [name, scenario] of Object.entries(SCENARIOS)) {
      images += await scenario({ indexName, seed }).catch((error) => {
        console.error(
          `${indexName} fails in ${name}; replay it with: npm run crash -- --seconds 0 --seed ${seed} ${indexName}`,
        );
        throw error;
      });
    }
    seed++;
  } while (images < imagesMax && Date.now() < deadline);
  console.log(`${indexName}: ${images} images from ${seed - firstSeed} seeds, no failure and no leak`);
}

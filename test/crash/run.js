// npm run crash -- [--seconds N] [--images N] [--seeds N] [--seed N] [--keep-going] [INDEX|boxes|million]...
import { parseArgs } from "node:util";
import { DEGENERATE_BOXES, endure } from "../support/degeneration.js";
import { runsOf, SUBJECTS } from "./subjects.js";

const NAMES = [...SUBJECTS, "million"];
const LIMITS = ["seconds", "images", "seeds"];
const options = Object.fromEntries([...LIMITS, "seed"].map((name) => [name, { type: "string" }]));
const { values, positionals } = parseArgs({ options, allowPositionals: true, strict: false });
const isValid = ([name, text]) => (name === "keep-going" ? text === true : name in options && /^\d{1,9}$/.test(text));
if (!Object.entries(values).every(isValid) || !positionals.every((name) => NAMES.includes(name))) {
  const flags = "[--seconds N] [--images N] [--seeds N] [--seed N] [--keep-going]";
  console.error(`use: npm run crash -- ${flags} [${NAMES.join("|")}]...`);
  process.exit(1);
}
if (!LIMITS.some((name) => name in values)) values.seconds = 60;
const [seconds, imagesMax, seedsMax] = LIMITS.map((name) => Number(values[name] ?? Number.POSITIVE_INFINITY));
const firstSeed = Number(values.seed ?? Math.floor(Math.random() * 1e9));
console.log(`from seed ${firstSeed}`);

function report(what, replay, error) {
  console.error(`${what}; replay it with: npm run crash -- ${replay}`);
  if (!values["keep-going"]) throw error;
  console.error(error);
  process.exitCode = 1;
}

/** Runs every scenario on one seed after another, until the first limit is reached. */
async function crash(subject) {
  const start = Date.now();
  let [images, seeds, failures] = [0, 0, 0];
  do {
    const seed = firstSeed + seeds++;
    for (const [name, run] of runsOf(subject, seed)) {
      try {
        images += await run();
      } catch (error) {
        failures++;
        report(`${subject} fails in ${name}`, `--seeds 1 --seed ${seed} ${subject}`, error);
      }
    }
  } while (images < imagesMax && seeds < seedsMax && Date.now() < start + 1000 * seconds);
  const outcome = failures === 0 ? "no failure and no leak" : `${failures} failed`;
  console.log(
    `${subject}: ${images} images from ${seeds} seeds in ${Math.round((Date.now() - start) / 1000)} s, ${outcome}`,
  );
}

async function million() {
  for (const [name, boxAt] of Object.entries(DEGENERATE_BOXES)) {
    try {
      await endure(boxAt, 1_000_000, { seed: firstSeed });
      console.log(`a million ${name}: the tree is low and full, and no restart or removal is slower`);
    } catch (error) {
      report(`a million ${name} fail`, `--seed ${firstSeed} million`, error);
    }
  }
}

for (const subject of positionals.length > 0 ? positionals : NAMES)
  await (subject === "million" ? million() : crash(subject));

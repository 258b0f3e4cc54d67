// npm run fuzz -- [--seconds N] [--seed N]
import { test } from "node:test";
import { parseArgs } from "node:util";

const options = { seconds: { type: "string" }, seed: { type: "string" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true, strict: false });
const isWhole = ([name, text]) => name in options && /^\d{1,9}$/.test(text);
if (!Object.entries(values).every(isWhole) || positionals.length > 0) {
  console.error("use: npm run fuzz -- [--seconds N] [--seed N]");
  process.exit(1);
}
const seconds = Number(values.seconds ?? 60);
const firstSeed = Number(values.seed ?? Math.floor(Math.random() * 1e9));

// This starts the test runner, whose hooks stop the servers. So the targets run as tests, and share the time.
const { TARGETS } = await import("./targets.js");
for (const { title, options, round } of TARGETS) {
  test(`${title} (from seed ${firstSeed})`, options, async (t) => {
    const deadline = Date.now() + (1000 * seconds) / TARGETS.length;
    let connections = 0;
    let seed = firstSeed;
    do {
      connections += await round(seed).catch((error) => {
        t.diagnostic(`replay it with: npm run fuzz -- --seconds 0 --seed ${seed}`);
        throw error;
      });
      seed++;
    } while (Date.now() < deadline);
    t.diagnostic(`${connections} connections from ${seed - firstSeed} seeds, no failure`);
  });
}

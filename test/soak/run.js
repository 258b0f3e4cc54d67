// npm run soak -- [--minutes N] [--seed N] [-- SERVER_FLAG...]
import assert from "node:assert/strict";
import { test } from "node:test";
import { parseArgs } from "node:util";

const args = process.argv.slice(2);
const ownEnd = args.includes("--") ? args.indexOf("--") : args.length;
const flags = args.slice(ownEnd + 1);
const FORMS = { minutes: /^(?=.*[1-9])\d{1,4}(\.\d+)?$/, seed: /^\d{1,9}$/ };
const options = { minutes: { type: "string" }, seed: { type: "string" } };
const { values, positionals } = parseArgs({ args: args.slice(0, ownEnd), options, strict: false });
if (!Object.entries(values).every(([name, text]) => FORMS[name]?.test(text)) || positionals.length > 0) {
  console.error("use: npm run soak -- [--minutes N] [--seed N] [-- SERVER_FLAG...]");
  process.exit(1);
}
const minutes = Number(values.minutes ?? 30);
const seed = Number(values.seed ?? Math.floor(Math.random() * 1e9));
console.log(`from seed ${seed}`);

// This starts the test runner, whose hooks stop the servers. So the soak runs as a test.
const [{ Soak }, { reportOn }] = await Promise.all([import("./soak.js"), import("./report.js")]);
test(`a soak of ${minutes} minutes (seed ${seed})`, async (t) => {
  const soak = new Soak({ durationMs: 60_000 * minutes, seed, flags });
  try {
    await soak.run();
    const { lines, faults } = reportOn(soak);
    for (const line of lines) t.diagnostic(line);
    assert.deepEqual(faults, []);
  } catch (error) {
    const replay = ["--minutes", minutes, "--seed", seed, ...args.slice(ownEnd)].join(" ");
    t.diagnostic(`replay the load, though not its timing, with: npm run soak -- ${replay}`);
    throw error;
  }
});

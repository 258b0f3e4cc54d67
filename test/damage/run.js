// npm run damage -- [--seed N] [--flips N] [--from N]
import { parseArgs } from "node:util";
import { runFlips } from "./watched.js";

const options = { seed: { type: "string" }, flips: { type: "string" }, from: { type: "string" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true, strict: false });
const isWhole = ([name, text]) => name in options && /^\d{1,9}$/.test(text);
if (!Object.entries(values).every(isWhole) || positionals.length > 0) {
  console.error("use: npm run damage -- [--seed N] [--flips N] [--from N]");
  process.exit(1);
}
const seed = Number(values.seed ?? Math.floor(Math.random() * 1e9));
const first = Number(values.from ?? 0);
console.log(`seed ${seed}; to replay flip N, add --seed ${seed} --from N --flips 1`);
// So that the handlers of "exit" remove the files.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

const newRow = () => ({
  flips: 0,
  served: 0,
  refused: 0,
  stopped: 0,
  failed: 0,
  "hid 1": 0,
  "hid more": 0,
  revived: 0,
});
const rows = {};
const all = newRow();
await runFlips(
  seed,
  first,
  first + Number(values.flips ?? 10_000),
  ({ title, region, outcome, reason, missed, revived }) => {
    if (outcome === "failed") console.log(`${title}\n${reason}\n`);
    rows[region] ??= newRow();
    for (const row of [rows[region], all]) {
      row.flips++;
      row[outcome]++;
      if (missed > 0) row[missed === 1 ? "hid 1" : "hid more"]++;
      if (revived > 0) row.revived++;
    }
  },
);
console.table({ ...Object.fromEntries(Object.entries(rows).sort()), all });
console.log("The last three columns count only the runs that read every key before their first write, about half.");
process.exitCode = all.failed > 0 ? 1 : 0;

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { EXPERIMENT_NAMES } from "../../dist/scripts/papers/catalogue.js";
import { eventually } from "../support/client.js";
import { scratchFolder } from "../support/scratch.js";
import { launch, TRANSPORTS } from "../support/server.js";

const PAPERS = fileURLToPath(new URL("../../dist/scripts/papers/main.js", import.meta.url));
const TINY = ["--keys", "1000", "--repeats", "1"];
const NEEDS = { "wort-server": new Map(TRANSPORTS).get("io_uring") };

function papers(args, { out = scratchFolder(), tmp = scratchFolder(), node = [] } = {}) {
  const launched = launch([process.execPath, ...node, PAPERS, ...args, "--out", out], {
    env: { ...process.env, TMPDIR: tmp },
  });
  return Object.assign(launched, { out, tmp });
}

for (const name of EXPERIMENT_NAMES) {
  test(`${name} runs at a tiny scale, and gives figures and plots`, NEEDS[name], async () => {
    const { status, stdout, stderr, out, tmp } = await papers([name, ...TINY]).exited;
    assert.deepEqual([status, stderr], [0, ""]);
    assert.match(stdout, /\| --- \|\n\| .+ \| .+ \| .*\d.* \|\n/);
    assert.doesNotMatch(stdout, /NaN|Infinity|∞|undefined/);
    const { cases } = JSON.parse(fs.readFileSync(path.join(out, `${name}.json`), "utf8"));
    assert.ok(cases.length > 0 && cases.every(({ trials }) => trials.length === 1));
    const plots = fs.readdirSync(out).filter((file) => file.endsWith(".svg"));
    assert.ok(plots.length > 0);
    for (const plot of plots) assert.match(fs.readFileSync(path.join(out, plot), "utf8"), /^<svg.*Y-axis titled/s);
    assert.deepEqual(fs.readdirSync(tmp), []);
  });
}

test("an unknown experiment lists the known ones", async () => {
  const { status, stderr } = await papers(["btree"]).exited;
  assert.equal(status, 1);
  assert.ok(stderr.includes(`no experiment "btree"`) && EXPERIMENT_NAMES.every((name) => stderr.includes(name)));
});

test("a scale that does not fit is refused before anything runs", async () => {
  const shortages = {
    memory: "import os from 'node:os'; os.freemem = () => 2 ** 26",
    space: "import fs from 'node:fs'; fs.statfsSync = () => ({ blocks: 1, bfree: 1, bavail: 1, bsize: 4096 })",
  };
  for (const [what, code] of Object.entries(shortages)) {
    const { status, stderr, out } = await papers(["canrt"], { node: ["--import", `data:text/javascript,${code}`] })
      .exited;
    assert.match(stderr, new RegExp(`^canrt-latency needs \\d+ MiB of ${what}.*lower --keys`));
    assert.deepEqual([status, fs.readdirSync(out)], [1, []]);
  }
});

test("an interrupted run keeps its finished trials, and leaves no pool and no server", async () => {
  const run = papers(["canrt-latency", "--keys", "1000", "--repeats", "100"]);
  const unfinished = path.join(run.out, "canrt-latency.unfinished.json");
  const users = () =>
    fs.readdirSync("/proc").filter((pid) => {
      try {
        return fs.readFileSync(`/proc/${pid}/cmdline`, "latin1").includes(run.tmp);
      } catch {
        return false;
      }
    });
  await eventually(() => fs.existsSync(unfinished) && users().length > 0, "a second trial is under way");
  run.child.kill("SIGINT");
  await run.exited;
  assert.ok(JSON.parse(fs.readFileSync(unfinished, "utf8")).cases[0].trials.length >= 1);
  await eventually(() => users().length === 0, "the server has gone");
  assert.deepEqual(fs.readdirSync(run.tmp), []);
});

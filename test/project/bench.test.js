import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { needsProgram } from "../support/needs.js";
import { launch, TRANSPORTS } from "../support/server.js";

const needsAll = { skip: needsProgram("memcached").skip || new Map(TRANSPORTS).get("io_uring").skip };
const BENCH = fileURLToPath(new URL("../../dist/scripts/bench/main.js", import.meta.url));

test("the benchmarks run at a tiny scale, and fill every cell", needsAll, async () => {
  const { status, stdout, stderr } = await launch([process.execPath, BENCH, "--keys", "2000", "--turns", "1"]).exited;
  assert.equal(status, 0, stderr);
  assert.deepEqual(stdout.match(/^## \w+/gm), [
    "## requests",
    "## latency",
    "## restart",
    "## capacity",
    "## footprint",
    "## connections",
    "## scrapes",
    "## ranges",
    "## boxes",
    "## clients",
    "## direct",
    "## durability",
    "## flushes",
  ]);
  assert.doesNotMatch(stdout, /NaN|Infinity|undefined/);
  assert.match(
    stdout,
    /\| stillcached +\| +20,000 \|.* 100% \|\n.* 2,000 with boxes \|.* 100% \|\n\| memcached .* 0% \|/,
  );
});

test("an unknown benchmark lists the known ones", async () => {
  const { status, stderr } = await launch([process.execPath, BENCH, "sprint"]).exited;
  assert.equal(status, 1);
  assert.match(stderr, /no benchmark "sprint".*requests, latency.*uuids/s);
});

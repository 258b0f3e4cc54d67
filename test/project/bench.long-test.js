import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { CASES } from "../../dist/scripts/bench/cases.js";
import { needsMemcached } from "../support/memcached.js";
import { launch, TRANSPORTS } from "../support/server.js";

const needsAll = { skip: needsMemcached.skip || new Map(TRANSPORTS).get("io_uring").skip };
const BENCH = fileURLToPath(new URL("../../dist/scripts/bench/main.js", import.meta.url));

const OTHER_SECTIONS = [
  "latency",
  "pauses",
  "restart",
  "capacity",
  "sizes",
  "footprint",
  "connections",
  "tls",
  "scrapes",
  "ranges",
  "boxes",
  "clients",
  "direct",
  "durability",
  "lock",
  "flushes",
];

test("the benchmarks run at a tiny scale, fill every cell, and draw their plots", needsAll, async (t) => {
  const plots = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-plots-"));
  t.after(() => fs.rmSync(plots, { recursive: true }));
  // Each case starts servers of its own, so only the two with logic of their own run here.
  const args = ["incr", "evicting", ...OTHER_SECTIONS, "--keys", "2000", "--turns", "1", "--plots", plots];
  const { status, stdout, stderr } = await launch([process.execPath, BENCH, ...args]).exited;
  assert.equal(status, 0, stderr);
  assert.deepEqual(stdout.match(/(?<=^## )\w+/gm), ["requests", ...OTHER_SECTIONS]);
  assert.match(fs.readFileSync(path.join(plots, "requests.svg"), "utf8"), /Full cache: set/);
  assert.match(fs.readFileSync(path.join(plots, "latency.svg"), "utf8"), /p99\.9/);
  assert.doesNotMatch(stdout, /NaN|Infinity|undefined/);
  assert.match(
    stdout,
    /\| stillcached +\| +20,000 \|.* 100% \|\n.* 2,000 with boxes \|.* 100% \|\n\| memcached .* 0% \|/,
  );
});

test("the load expects the replies that memcached gives in every case, and no others", needsAll, async (t) => {
  const { ServerProcess } = await import("../../dist/scripts/bench/server-process.js");
  const { fill, generate } = await import("../../dist/scripts/bench/load.js");
  const server = await ServerProcess.start({ name: "memcached", flags: ["-m", "256"], ourFlags: [] });
  t.after(() => server.dispose());
  for (const { items, requests } of Object.values(CASES)) {
    await fill(server.port, 3, items);
    for (const request of requests.filter(({ command }) => command !== "incr")) {
      const run = await generate(server.port, { ...items, ...request, requests: 1, idOf: (nth) => nth % 3 });
      assert.equal(run.requests, request.depth);
    }
  }
  for (const valueBytes of [32, 100_000]) {
    await fill(server.port, 1, { valueBytes });
    const anotherItem = { command: "get", depth: 1, valueBytes, requests: 1, idOf: () => 0, replyIdOf: () => 1 };
    await assert.rejects(generate(server.port, anotherItem), /a reply from port \d+ went wrong/);
  }
});

test("an unknown benchmark lists the known ones", async () => {
  const { status, stderr } = await launch([process.execPath, BENCH, "sprint"]).exited;
  assert.equal(status, 1);
  assert.match(stderr, /no benchmark "sprint".*requests, latency.*uuids/s);
});

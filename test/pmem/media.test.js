import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { Counters } from "../../dist/metrics/counters.js";
import { mapShared, mapSynchronous, unmap } from "../../dist/pmem/mapping.js";
import { mediumOver } from "../../dist/pmem/media/choose.js";
import { DaxMedium, loadLibpmem } from "../../dist/pmem/media/dax.js";
import { EmulatedMedium } from "../../dist/pmem/media/emulated.js";
import { conditionOf, markClean, markOpen } from "../../dist/pmem/pool-state.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { Cache } from "../support/cache.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { needs } from "../support/needs.js";
import { scratchPool } from "../support/scratch.js";
import { serve } from "../support/server.js";

test("the emulated medium counts lines, fences and misses, and spins for each line and miss", async (t) => {
  let clockMs = 0;
  t.mock.method(performance, "now", () => {
    clockMs += 0.0001;
    return clockMs;
  });
  const medium = new EmulatedMedium((await MemoryPool.create()).medium, 3, { readNs: 20_000, writeNs: 100_000 });
  medium.flush(8, 60, 8);
  medium.fence();
  medium.store32(0, 9000, 1);
  for (const at of [9000, 10_000, 10_004]) medium.load32(0, at);
  assert.deepEqual([medium.flushedLines, medium.fences, medium.misses], [2, 1, 1]);
  assert.ok(Math.abs(clockMs - 0.22) < 0.001, `it waited ${clockMs} ms`);
});

test("a server with emulated latency serves", async (t) => {
  const { client } = await serve(t, ["--pm-read-latency", 300, "--pm-write-latency", 500]);
  assert.deepEqual([await client.set("key", "value"), await client.get("key")], ["STORED", "value"]);
});

test("a plain file is not taken for DAX, and gets the bare medium", () => {
  const fd = fs.openSync(scratchPool(), "w+");
  fs.ftruncateSync(fd, 2 * MIB);
  assert.equal(mapSynchronous(fd, 2 * MIB), undefined);
  const mapping = mapShared(fd, 2 * MIB);
  assert.equal(mediumOver(mapping).constructor.name, "FileMedium");
  unmap(mapping);
  fs.closeSync(fd);
});

test("the DAX medium flushes the addresses that it is told to", async () => {
  const calls = [];
  const libpmem = { flush: (...range) => calls.push(range), drain: () => calls.push("drain") };
  const medium = new DaxMedium((await MemoryPool.create()).medium, 3, 1_000_000, libpmem);
  medium.flush(100, 4, 12);
  medium.fence();
  assert.deepEqual(calls, [[1_000_804, 12], "drain"]);
});

test("a store works through libpmem's real flushes, on a file", needs(loadLibpmem(), "libpmem1"), async () => {
  const options = { itemMaxBytes: MIB, evicts: true, locksReads: false };
  const { shared, release } = await startStore({ path: scratchPool(), poolBytes: 2 * MIB, ...options, bootId: "" });
  const store = await attachStore({ ...shared, isDax: true }, new Counters(Counters.share(1), 0), options);
  assert.ok(store.parts.items.heap.medium instanceof DaxMedium);
  const cache = new Cache(store);
  for (let nth = 0; nth < 5000; nth++) cache.set(`key:${nth}`, "v".repeat(1000));
  assert.equal(cache.get("key:4999"), "v".repeat(1000));
  release();
});

test("a pool is trusted after a reboot only if it was last open with real flushes", async () => {
  const { medium } = await MemoryPool.create();
  const opener = (bootId, isDax, fileIdentity = "file") => ({ bootId, isDax, fileIdentity });
  markClean(medium);
  markOpen(medium, opener("one", true), () => {});
  assert.equal(conditionOf(medium, opener("two", false)), "crashed");
  assert.equal(conditionOf(medium, opener("two", false, "copy")), "copied");
  markOpen(medium, opener("two", false), () => {});
  assert.equal(conditionOf(medium, opener("three", true)), "rebooted");
});

test("no aligned word tears between threads, even before V8 has optimised the code", () => {
  const racer = fileURLToPath(new URL("word-racer.js", import.meta.url));
  assert.equal(execFileSync(process.execPath, ["--no-opt", "--no-maglev", racer], { encoding: "utf8" }), "0\n");
});

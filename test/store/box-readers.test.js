import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Worker } from "node:worker_threads";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { Counter, Counters } from "../../dist/metrics/counters.js";
import { startStore } from "../../dist/store/start/start.js";
import { MIB } from "../support/memory-pool.js";
import { SEED } from "../support/random.js";
import { scratchPool } from "../support/scratch.js";

test(`searches beside two writers find each steady box, no stray, and no key twice (seed ${SEED})`, async () => {
  const request = { path: scratchPool(), poolBytes: 4 * MIB, indexName: DEFAULT_INDEX, itemMaxBytes: MIB, bootId: "" };
  const { shared, release } = await startStore(request);
  const setup = { shared, counters: Counters.share(4), board: new SharedArrayBuffer(12) };
  const script = new URL("../support/box-racing-thread.js", import.meta.url);
  const threads = [0, 1, 2, 3].map((id) => new Worker(script, { workerData: { ...setup, id } }));
  try {
    await Promise.all(threads.map((thread) => once(thread, "exit")));
  } finally {
    await Promise.all(threads.map((thread) => thread.terminate()));
    release();
  }
  assert.ok(new Counters(setup.counters, 0).total(Counter.boxSearches) > 20);
});

import assert from "node:assert/strict";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { attachStore } from "../../dist/server/bundle/attach.cjs";
import { Counters } from "../../dist/server/bundle/counters.cjs";
import { withSourceLines } from "../../dist/server/process/source-lines.js";
import { startStore } from "../../dist/store/start/start.js";
import { Cache } from "../support/cache.js";
import { MIB } from "../support/memory-pool.js";
import { scratchPool } from "../support/scratch.js";

async function bundledCache(t) {
  const request = { path: scratchPool(), poolBytes: 4 * MIB, indexName: "wort", itemMaxBytes: MIB, bootId: "" };
  const { shared, release } = await startStore(request);
  t.after(release);
  return new Cache(await attachStore(shared, new Counters(Counters.share(1), 0), { itemMaxBytes: MIB }));
}

test("a worker loads only the index that it serves", async (t) => {
  await bundledCache(t);
  const loaded = Object.keys(createRequire(import.meta.url).cache).filter((file) => file.includes("/bundle/"));
  const sources = loaded.flatMap((file) => JSON.parse(fs.readFileSync(`${file}.map`, "utf8")).sources);
  const indexes = new Set(sources.flatMap((source) => source.match(/indexes\/([^/]+)\//)?.[1] ?? []));
  // The FBR-tree holds the boxes of every pool.
  assert.deepEqual([...indexes].sort(), ["fbr", "radix", "wort"]);
});

test("a trace from the bundle names the source file and line", async (t) => {
  const cache = await bundledCache(t);
  cache.set("key", "value");
  const sink = { accept: () => assert.fail("in the sink") };
  assert.throws(
    () => cache.store.get(Slice.of("key"), sink),
    (error) => {
      const [, file, line] = withSourceLines(error).stack.match(/\((\/.*\.ts):(\d+):\d+\)/);
      assert.equal(path.basename(file), "reader.ts");
      assert.match(fs.readFileSync(file, "utf8").split("\n")[line - 1], /sink\.accept\(/);
      return !error.stack.includes(".cjs");
    },
  );
});

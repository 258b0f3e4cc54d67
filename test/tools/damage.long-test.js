import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { OperatorError } from "../../dist/base/errors.js";
import { Region } from "../../dist/pmem/layout.js";
import { currentBootId, StateField } from "../../dist/pmem/pool-state.js";
import { salvagePool } from "../../dist/store/offline/salvage.js";
import { startStore } from "../../dist/store/start/start.js";
import { withCheckedPool } from "../../dist/tools/pools.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { Random, SEED } from "../support/random.js";
import { patchFile, scratchPool } from "../support/scratch.js";
import { freePort, serve } from "../support/server.js";
import { assortment, contentsOfPool, copyOf, poolWith, tool } from "./kit.js";

const ROUNDS = 40;
const items = assortment(new Random(), 500, [0, 7, 40, 300]);
items.set("marked", { value: "a value that can be found in the file", flags: 0, expiry: 0 });
items.set("large", { value: "v".repeat(70_000), flags: 0, expiry: 0 });
const keys = [...items.keys()];

/** A verdict is a result or an operator's error. */
const verdictOf = (work) => work.catch((error) => (error instanceof OperatorError ? undefined : Promise.reject(error)));

/** Damage goes where the bytes are not zero, or it would mostly hit free space. */
function spoil(random, pool, busy) {
  const [start, kind] = [random.pick(random.pick(busy)), random.below(10)];
  if (kind === 0) fs.truncateSync(pool, start);
  else if (kind === 1) patchFile(pool, start & ~511, Buffer.alloc(512, random.pick([0, 255])));
  else for (let nth = 0; nth < kind / 3; nth++) patchFile(pool, random.pick(random.pick(busy)), [random.uint32()]);
}

for (const indexName of sampledNames(0)) {
  test(`on ${indexName}, any damage ends in a verdict, and no wrong value comes out (seed ${SEED})`, async () => {
    const random = new Random();
    const original = await poolWith(items, ["-m", 2, "--index", indexName]);
    const offsets = [...fs.readFileSync(original).entries()].flatMap(([at, byte]) =>
      byte === 0 || byte === 0x76 ? [] : at,
    );
    const busy = [offsets, offsets.filter((at) => at < 32_768)];
    const now = Math.floor(Date.now() / 1000);
    const checked = (pool) =>
      withCheckedPool(pool, ({ reader }) => {
        let count = 0;
        for (const { key, value, clientFlags } of reader.items(now)) {
          assert.deepEqual([`${value}`, clientFlags], [items.get(`${key}`).value, items.get(`${key}`).flags]);
          count++;
        }
        return count;
      });
    const rounds = roundsFor(indexName, ROUNDS);
    const tally = { refused: 0, salvaged: 0 };
    for (let round = 0; round < rounds; round++) {
      const [pool, rescued] = [copyOf(original), scratchPool()];
      spoil(random, pool, busy);
      if ((await verdictOf(checked(pool))) === undefined) tally.refused++;
      if (await verdictOf(salvagePool(pool, { path: rescued, now }))) tally.salvaged += await checked(rescued);
      const poolBytes = random.pick([undefined, 3 << 20]);
      (await verdictOf(startStore({ path: pool, poolBytes, itemMaxBytes: 1024, bootId: currentBootId() })))?.release();
      for (const each of [pool, rescued]) fs.rmSync(path.dirname(each), { recursive: true });
    }
    assert.ok(tally.refused > rounds / 2 && tally.salvaged > 0.6 * rounds * items.size, JSON.stringify(tally));
  });
}

const original = await poolWith(items, ["-m", 2]);

test("one bad value fails check and dump; salvage leaves it alone behind, even with no header or index", async () => {
  const [pool, rescued] = [copyOf(original), scratchPool()];
  patchFile(pool, fs.readFileSync(pool).indexOf("can be found"), "C");
  for (const args of [
    ["check", pool],
    ["dump", pool],
    ["convert", pool],
  ]) {
    const { status, stdout, stderr } = await tool(...args);
    assert.deepEqual([status, stdout], [1, ""]);
    assert.match(stderr, /damaged: an item fails its checksum; stillcached salvage/);
  }
  patchFile(pool, 0, Buffer.alloc(Region.storeRoot));
  assert.match(
    (await tool("salvage", pool, rescued)).stderr,
    /^salvaged 501 items .* left 1 damaged.*\nwarning: they may be stale/,
  );
  assert.deepEqual(await contentsOfPool(rescued, keys), new Map([...items].filter(([key]) => key !== "marked")));
});

test("a pool from before a power loss is refused by every tool but inspect and salvage", async () => {
  const [pool, rescued] = [await poolWith(items, ["-m", 2], "SIGKILL"), scratchPool()];
  patchFile(pool, StateField.bootId, "another boot");
  for (const name of ["check", "dump", "convert"])
    assert.match((await tool(name, pool)).stderr, /its host went down.*salvage/);
  assert.match((await tool("inspect", pool)).stdout, /^state +untrusted$/m);
  await tool("salvage", pool, rescued);
  assert.deepEqual(await contentsOfPool(rescued, keys), items);
});

test("a server that meets damage names the tools, and its next start refuses instead of crashing again", async (t) => {
  const server = await serve(t, [], { pool: copyOf(original) });
  patchFile(server.pool, Region.indexRoot, [0xff, 0xff, 0xff, 0x7f]);
  server.client.send("get marked\r\n");
  assert.equal((await server.process.exited).status, 1);
  assert.match(server.log.at(-1).msg, /stillcached check .* stillcached salvage/);
  const { status, stderr } = await tool("-e", server.pool, "-p", await freePort(), "--http-port", 0);
  assert.equal(status, 1);
  assert.match(stderr, /^stillcached: the pool .* is damaged: .*stillcached salvage[^\n]*\n$/);
});

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { DamagedPoolError, OperatorError } from "../../dist/base/errors.js";
import { Anchor } from "../../dist/indexes/fbr/anchor.js";
import { checkTree } from "../../dist/indexes/fbr/check.js";
import { Region } from "../../dist/pmem/layout.js";
import { nodesOf } from "../../dist/store/boxes/kind.js";
import { trailerBytes } from "../../dist/store/item/box-trailer.js";
import { Root } from "../../dist/store/item/root.js";
import { salvagePool } from "../../dist/store/offline/salvage.js";
import { withCheckedPool } from "../../dist/tools/pools.js";
import { Random, SEED } from "../support/random.js";
import { rounds } from "../support/rounds.js";
import { patchFile, scratchPool } from "../support/scratch.js";
import { freePort } from "../support/server.js";
import {
  among,
  boxedKeys,
  boxedPool,
  everywhere,
  fill,
  MIB,
  placed,
  placesIn,
  randomBox,
  unixTime,
  withCache,
} from "./box-kit.js";
import { copyOf, tool } from "./kit.js";

const ROUNDS = rounds(40);
const ANCHOR_BYTES = 16;
const items = placed(new Random(), 1000, 2, [0, 7, 40]);
const original = await boxedPool(items, { mib: 2 });

/** Runs of the file, as [start, length], by what they hold. */
const parts = await withCheckedPool(original, ({ reader }) => {
  const { heap } = reader;
  const startOf = (block) => block * 2 ** heap.geometry.unitShift;
  const nodes = nodesOf(heap, new Anchor(heap));
  const starts = [];
  checkTree(nodes, { node: (block) => starts.push(startOf(block)), entry: () => {} });
  const trailerOf = ({ ref, bytes, box }) => [startOf(ref) + bytes - trailerBytes(box), trailerBytes(box)];
  return {
    anchor: [[Region.boxRoot, ANCHOR_BYTES]],
    count: [[Root.boxCount, 8]],
    nodes: starts.map((start) => [start, nodes.layout.bytes]),
    root: [[starts[0], nodes.layout.rectangles + 2 * nodes.layout.rectangleBytes]],
    headers: starts.map((start) => [start, nodes.layout.references]),
    references: starts.map((start) => [start + nodes.layout.references, 4 * nodes.capacity]),
    trailers: Array.from(reader.items(unixTime()), trailerOf).filter(([, length]) => length > 0),
  };
});

/** A verdict is a result or an operator's error. */
const verdictOf = (work) => work.catch((error) => (error instanceof OperatorError ? undefined : Promise.reject(error)));
const meets = (box, query) => [0, 1].every((axis) => box[axis] <= query[2 + axis] && box[2 + axis] >= query[axis]);

/** The corners of each box show whether any rectangle above it has shrunk. Deleting them all then uses every hint. */
function expectFaultless(cache, random) {
  const keys = boxedKeys(items);
  for (const query of [everywhere(2), randomBox(random, 2), randomBox(random, 2)]) {
    assert.deepEqual(
      cache.search(query, 97).sort(),
      keys.filter((key) => meets(items.get(key).box, query)),
    );
  }
  for (const key of keys.filter(() => random.chance(0.05))) {
    const { box } = items.get(key);
    for (const corner of [box.slice(0, 2), box.slice(2)]) assert.ok(cache.search([...corner, ...corner]).includes(key));
  }
  for (const key of keys) assert.ok(cache.deleteBox(key));
}

test(`a flip in the boxes' structures ends in a verdict, and is harmless if check passes (seed ${SEED})`, async () => {
  const random = new Random();
  const image = fs.readFileSync(original);
  let refused = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const [pool, rescued, part] = [copyOf(original), scratchPool(), random.pick(Object.keys(parts))];
    const [start, length] = random.pick(parts[part]);
    const at = start + random.below(length);
    patchFile(pool, at, [image[at] ^ (random.chance(0.7) ? 1 << random.below(8) : 1 + random.below(255))]);
    const found = await verdictOf(placesIn(pool));
    if (round % 3 === 0) {
      const { damaged } = await salvagePool(pool, { path: rescued, now: unixTime() });
      const kept = await placesIn(rescued);
      assert.deepEqual([kept, kept.size + damaged], [among(items, kept), items.size]);
      assert.ok(damaged <= (part === "trailers" ? 1 : 0));
    }
    if (found === undefined) {
      refused++;
      assert.equal(await verdictOf(withCache(pool, () => true, { poolBytes: 3 * MIB })), undefined);
      // A plain start checks little, so a search may be the first to meet the damage.
      await verdictOf(withCache(pool, (cache) => cache.search(everywhere(cache.store.boxes.dimensions)))).catch(
        (error) => assert.ok(error instanceof DamagedPoolError, error),
      );
    } else {
      assert.deepEqual(found, items, `${part}, byte ${at}`);
      await withCache(pool, (cache) => expectFaultless(cache, random));
    }
    for (const each of [pool, rescued]) fs.rmSync(path.dirname(each), { recursive: true });
  }
  assert.ok(refused > ROUNDS / 3 && refused < ROUNDS, `${refused} refused`);
});

test("every tool refuses a broken tree in one line, and salvage gets each item out with its box", async () => {
  const [pool, rescued] = [copyOf(original), scratchPool()];
  for (const [start, length] of parts.nodes) patchFile(pool, start, Buffer.alloc(length, 0xa5));
  for (const name of ["check", "inspect", "dump", "convert"]) {
    const { status, stdout, stderr } = await tool(name, pool);
    assert.match(stderr, /^stillcached: the pool .* is damaged: .*boxes.*stillcached salvage.*\n$/);
    assert.deepEqual([status, stdout], [1, ""]);
  }
  assert.match((await tool("salvage", pool, rescued)).stderr, /^salvaged 1,000 items .* left 0 damaged/);
  assert.deepEqual(await placesIn(rescued), items);
});

test("a start refuses an anchor that is lost or has other dimensions, and salvage revives no flushed item", async () => {
  const flushed = await boxedPool(new Map([["flushed", { value: "v", box: [0, 0, 1, 1] }]]), { mib: 2 });
  await withCache(flushed, (cache) => [cache.flush(), fill(cache, items)]);
  const anchor = fs.readFileSync(flushed).subarray(Region.boxRoot, Region.boxRoot + ANCHOR_BYTES);
  for (const spoilt of [Buffer.alloc(ANCHOR_BYTES), Buffer.alloc(ANCHOR_BYTES, 0xff), anchor.with(4, anchor[4] ^ 1)]) {
    const [pool, rescued] = [copyOf(flushed), scratchPool()];
    patchFile(pool, Region.boxRoot, spoilt);
    const { status, stderr } = await tool("-e", pool, "-p", await freePort(), "--http-port", 0);
    assert.match(stderr, /^stillcached: the pool .* is damaged: .*boxes.*stillcached salvage.*\n$/);
    assert.equal(status, 1);
    await salvagePool(pool, { path: rescued, now: unixTime() });
    assert.deepEqual(await placesIn(rescued), items);
  }
});

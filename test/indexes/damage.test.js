// A flip seldom makes a cycle. These tests put references to other nodes, and wild counts, into the words of an index.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { SharedVerbs } from "../../dist/client/direct/verbs.js";
import { Anchor } from "../../dist/indexes/fbr/anchor.js";
import { checkTree } from "../../dist/indexes/fbr/check.js";
import { InPlace } from "../../dist/indexes/fbr/in-place.js";
import { INDEX_NAMES } from "../../dist/indexes/registry.js";
import { tooBusy } from "../../dist/indexes/remote.js";
import { Region } from "../../dist/pmem/layout.js";
import { nodesOf } from "../../dist/store/boxes/kind.js";
import { ItemKeys } from "../../dist/store/item/item.js";
import { checkRoot, checkStore } from "../../dist/store/open/check.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
import { boxFor, keyFor } from "../damage/sample.js";
import { roundsFor } from "../support/baselines.js";
import { MemoryPool } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const KEYS = 150;
/** A sound round takes less than a tenth of this. */
const LOADS_MAX = 20_000_000;
const ROUNDS = 80;

/** The key index's nodes, or those of the tree of boxes, each with its size. */
function nodesIn(pool, ofBoxes) {
  const heap = privateHeap(pool.medium, pool.geometry, pool.indexKind);
  const nodes = [];
  const leaves = [];
  const node = (block) => nodes.push([block, Math.min(heap.classOfBlock(block).blockBytes || 256, ofBoxes ? 64 : 256)]);
  const leaf = (block) => leaves.push(block);
  if (ofBoxes) checkTree(nodesOf(heap, new Anchor(heap)), { node, entry: leaf });
  else pool.indexKind.open(heap, new ItemKeys(pool.medium)).check({ node, leaf });
  return { nodes, leaves };
}

function damage({ medium }, { nodes, leaves }, root, random) {
  for (let left = random.pick([1, 1, 2, 8]); left > 0; left--) {
    const [node, bytes] = random.pick(nodes);
    const [block, at] = random.chance(0.1) ? [0, root + 4 * random.below(6)] : [node, 4 * random.below(bytes / 4)];
    const reference = random.pick([
      node,
      nodes[0][0],
      random.pick(nodes)[0],
      random.pick(leaves),
      node + random.below(9),
    ]);
    const number = random.pick([0, -1, 2 ** 31 - 1, random.below(40), random.uint32()]);
    const word = random.pick([
      reference,
      reference,
      reference | (1 << 31),
      number,
      medium.load32(block, at) ^ (1 << random.below(32)),
    ]);
    // Or the same in every word from there on, which gives a node many parents.
    const end = block !== 0 && random.chance(0.15) ? bytes : at + 4;
    for (let each = at; each < end; each += 4) medium.store32(block, each, word | 0);
  }
}

function usesOf(pool, medium, keys, random) {
  const heap = () => privateHeap(medium, pool.geometry, pool.indexKind);
  const open = () => {
    checkRoot(heap());
    return pool.open({}, medium);
  };
  return [
    () => checkStore(heap(), pool.indexKind),
    () => {
      const cache = open();
      for (const key of keys) cache.get(key);
    },
    () => Array.from(open().store.scanner.walk(() => {})),
    () => open().search([0, 0, 2000, 2000], 20),
    () => {
      const verbs = new SharedVerbs(medium, heap().observer);
      const remote = pool.indexKind.openRemote?.(verbs, new ItemKeys(medium));
      for (const key of remote ? keys : []) remote.find(Slice.of(key));
      for (let cursor = Buffer.alloc(0); remote && cursor; ) cursor = remote.nodeFrom(cursor).end;
    },
    () => {
      const cache = open();
      for (let nth = 0; nth < KEYS; nth++) {
        const key = random.chance(0.8) ? keyFor(random, KEYS + nth) : random.pick(keys);
        cache.set(key, "new");
        if (random.chance(0.3)) cache.setBox(key, boxFor(random));
      }
    },
    () => {
      const cache = open();
      for (const key of keys) cache.delete(key);
    },
    // This moves nodes, to clear a run of pages.
    () => open().set("large", "v".repeat(900_000)),
  ];
}

for (const subject of [...INDEX_NAMES, "boxes"]) {
  test(`any words in the nodes of ${subject} end every use, in a result or as damage (seed ${SEED})`, async () => {
    const random = new Random();
    const ofBoxes = subject === "boxes";
    const boxKind = { capacity: 6, rebalancing: InPlace };
    const pool = await MemoryPool.create({ mib: 2, indexName: ofBoxes ? "wort" : subject, isMiniature: true, boxKind });
    const keys = Array.from({ length: KEYS }, (_, nth) => keyFor(random, nth));
    const cache = pool.open();
    for (const key of keys) if (cache.set(key, "old") && ofBoxes) cache.setBox(key, boxFor(random));
    const blocks = nodesIn(pool, ofBoxes);
    const bytes = Buffer.from(pool.buffer);
    const sound = Buffer.from(bytes);

    let loads = 0;
    const medium = Object.create(pool.medium);
    medium.load32 = (block, at) => {
      if (++loads > LOADS_MAX) assert.fail("a loop does not end");
      return pool.medium.load32(block, at);
    };
    let faults = 0;
    for (let round = 0; round < roundsFor(ofBoxes ? "wort" : subject, ROUNDS); round++) {
      sound.copy(bytes);
      loads = 0;
      damage(pool, blocks, ofBoxes ? Region.boxRoot : Region.indexRoot, random);
      for (const use of usesOf(pool, medium, keys, random)) {
        try {
          use();
        } catch (error) {
          // A client cannot tell damage from a writer who keeps getting in its way.
          if (!(error instanceof DamagedPoolError) && error.message !== tooBusy().message) throw error;
          faults++;
        }
      }
    }
    assert.ok(faults > 0, "the damage never mattered");
  });
}

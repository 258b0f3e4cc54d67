import assert from "node:assert/strict";
import { test } from "node:test";
import { DamagedPoolError } from "../../dist/pmem/errors.js";
import { HeapAudit } from "../../dist/pmem/heap/audit.js";
import { freePagesOf, usageOf } from "../../dist/pmem/heap/usage.js";
import { Region, Size } from "../../dist/pmem/layout.js";
import { privateHeap } from "../../dist/store/recovery.js";
import { Killed, MemoryPool, mortal } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

// The structure on this heap is a row of words, each empty or holding a block.
const WORDS = Array.from({ length: Size.root / 4 }, (_, nth) => Region.indexRoot + 4 * nth);
const SIZES = [20, 20, 100, 3000, 5000, 16_384, 40_000, 70_000];

function openHeap(pool, medium = pool.medium) {
  const heap = privateHeap(medium, pool.geometry, pool.indexKind);
  heap.recover();
  return heap;
}

/** Puts a block of `bytes` in a word, or with 0 empties it. Returns whether there was room. */
function assign(heap, word, bytes) {
  const old = heap.medium.loadFixed(word);
  const sizeClass = heap.classes.forLeaf(bytes);
  if (bytes === 0 ? old === 0 : !heap.reserve(sizeClass, bytes)) return false;
  const block = bytes === 0 ? 0 : heap.take(sizeClass);
  if (old !== 0) heap.give(old);
  heap.commit(0, word, block);
  return true;
}

/** Returns the reachable blocks, as ranges of bytes in order. */
function audit(heap) {
  const heapAudit = new HeapAudit(heap.ledger);
  const blocks = WORDS.map((word) => heap.medium.loadFixed(word)).filter(Boolean);
  const ranges = blocks.map((block) => [8 * block, 8 * block + heapAudit.claim(block, false)]);
  heapAudit.finish();
  return ranges.sort(([a], [b]) => a - b);
}

test(`blocks never overlap, and every page comes back (seed ${SEED})`, async () => {
  const random = new Random();
  const heap = openHeap(await MemoryPool.create({ mib: 8 }));
  for (let step = 0; step < 20_000; step++) {
    assign(heap, random.pick(WORDS), random.chance(0.3) ? 0 : random.pick(SIZES));
    if (step % 200 !== 0) continue;
    const ranges = audit(heap);
    assert.ok(ranges.every(([start], nth) => nth === 0 || ranges[nth - 1][1] <= start));
    assert.equal(usageOf(heap.ledger).leaves, ranges.length);
  }
  for (const word of WORDS) assign(heap, word, 0);
  assert.equal(freePagesOf(heap.ledger), heap.geometry.heapPages);
});

test("pages that one class has emptied serve another", async () => {
  const heap = openHeap(await MemoryPool.create({ mib: 2 }));
  const filled = WORDS.filter((word) => assign(heap, word, 40_000));
  assert.ok(filled.length < WORDS.length && !assign(heap, WORDS.at(-1), 1_900_000));
  for (const word of filled) assign(heap, word, 0);
  assert.ok(assign(heap, WORDS.at(-1), 1_900_000));
});

test(`a kill before any store, in recovery too, leaks no block (seed ${SEED})`, async () => {
  const random = new Random();
  const pool = await MemoryPool.create({ mib: 2 });
  const medium = mortal(pool.medium);
  let kills = 0;
  for (let round = 0; round < 1500; round++) {
    for (const storesLeft of [random.below(150), random.below(25)]) {
      medium.storesLeft = storesLeft;
      assert.throws(() => {
        const heap = openHeap(pool, medium);
        for (;;) assign(heap, random.pick(WORDS.slice(0, 12)), random.chance(0.3) ? 0 : random.pick(SIZES));
      }, Killed);
      kills++;
    }
    audit(openHeap(pool));
  }
  assert.equal(kills, 3000);
});

test("the audit notices a leak, a block with two owners, and a freed block in use", async () => {
  const heap = openHeap(await MemoryPool.create());
  const [first, second, third] = WORDS;
  for (const word of [first, second]) assign(heap, word, 100);
  const block = heap.medium.loadFixed(first);
  const expectFault = (word, value, message) => {
    const before = heap.medium.loadFixed(word);
    heap.medium.storeFixed(word, value);
    assert.throws(
      () => audit(heap),
      (error) => error instanceof DamagedPoolError && message.test(error.message),
    );
    heap.medium.storeFixed(word, before);
  };
  expectFault(first, 0, /1 blocks are taken but unreachable/);
  expectFault(third, block, /two references/);
  expectFault(third, block + 1, /middle of a block/);
  assign(heap, first, 0);
  expectFault(first, block, /free block/);
});

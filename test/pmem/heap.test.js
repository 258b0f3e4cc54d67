import assert from "node:assert/strict";
import { test } from "node:test";
import { mix } from "../../dist/base/checksum.js";
import { DamagedPoolError, InvariantError } from "../../dist/base/errors.js";
import { HeapAudit } from "../../dist/pmem/heap/audit.js";
import { freePagesOf, usageOf } from "../../dist/pmem/heap/usage.js";
import { Region, Size } from "../../dist/pmem/layout.js";
import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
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
  if (old !== 0) heap.free(old);
  heap.commit(0, word, block);
  return true;
}

/** Returns the reachable blocks, as ranges of bytes in order. */
function audit(heap) {
  const heapAudit = new HeapAudit(heap.metadata);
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
    assert.equal(usageOf(heap.metadata).leaves, ranges.length);
  }
  for (const word of WORDS) assign(heap, word, 0);
  assert.equal(freePagesOf(heap.metadata), heap.geometry.heapPages);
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

test(`intents replay over any part of their changes to page sets of three levels (seed ${SEED})`, async () => {
  const random = new Random();
  const pool = await MemoryPool.create({ mib: 18 });
  const [medium, recovering] = [0, 1].map(() => new SimulatedMedium(pool.buffer, pool.geometry.unitShift));
  const [heap, recovered] = [openHeap(pool, medium), privateHeap(recovering, pool.geometry, pool.indexKind)];
  // The rest lies on both sides of page 1,024, where every level has a boundary.
  assert.ok(assign(heap, WORDS.at(-1), 980 * Size.page));
  medium.beforeFence = () =>
    medium.eachImage(random.below.bind(random), () => {
      recovered.recover();
      audit(recovered);
      recovering.rollBack();
    });
  for (let step = 0; step < 30; step++)
    assign(heap, random.pick(WORDS.slice(0, 6)), random.pick([0, 16_384, 40_000, 70_000, 600_000]));
});

test("a caller that breaks a contract is stopped before its intent is written", async () => {
  const [word, other] = [WORDS[0], WORDS[2]];
  const breaches = {
    "a commit does not change its word": (heap, block) => heap.commit(0, word, block),
    "a commit word is not aligned": (heap) => heap.commit(0, word + 1, 1),
    "does not change its word": (heap, block) => [heap.stageWord(0, word, block, 1), heap.commitStaged()],
    "follows a commit is not aligned": (heap) => heap.stageWord(0, word + 4, 1, 1),
    "has no word to commit": (heap) => heap.commitStaged(),
    "a move gives a block": (heap, block) => [heap.free(block), heap.commitMove(0, other, 1)],
    "more than one large block": (heap) => heap.reserve(heap.classes.large, 70_000, 2),
    "in the middle of an operation": (heap) => [
      heap.stageWord(0, other, 1, 1),
      heap.reserve(heap.classes.large, 70_000),
    ],
    "more blocks are taken than were reserved": (heap) => heap.take(heap.classes.forLeaf(5000)),
  };
  for (const [message, breach] of Object.entries(breaches)) {
    const pool = await MemoryPool.create({ mib: 2 });
    const heap = openHeap(pool);
    assign(heap, word, 100);
    const intents = () => pool.buffer.slice(Region.intents, Region.classCounters);
    const before = intents();
    assert.throws(
      () => breach(heap, heap.medium.loadFixed(word)),
      (error) => error instanceof InvariantError && error.message.includes(message),
    );
    assert.deepEqual(intents(), before);
  }
});

/** Wraps a medium so that it counts its loads from the metadata, and ends a loop that would not. */
function counting(medium) {
  const wrapper = Object.assign(Object.create(medium), { loads: 0 });
  wrapper.loadFixed = (at) => {
    if (++wrapper.loads > 1e6) assert.fail("a loop does not end");
    return medium.loadFixed(at);
  };
  return wrapper;
}

/**
 * Damages a used heap again and again, and then writes to it. Each time that must work or throw `DamagedPoolError`.
 * `onWrite` gets the bytes that are in use, as ranges in order. Returns how often it threw.
 */
async function refusalsOf(rounds, damage, onWrite = () => {}) {
  const random = new Random();
  const pool = await MemoryPool.create({ mib: 1 });
  const words = WORDS.slice(0, 32);
  const lengths = new Map();
  const write = (heap, inUse) => {
    const [word, bytes] = [random.pick(words), random.chance(0.2) ? 0 : random.pick(SIZES)];
    if (assign(heap, word, bytes)) inUse.set(word, bytes);
  };
  const metadata = new Uint8Array(pool.buffer, 0, pool.geometry.pageNotes);
  const sound = openHeap(pool);
  let refusals = 0;
  for (let round = 0; round < rounds; round++) {
    write(sound, lengths);
    // Recovery would mend damage to what the last two intents changed.
    for (let nth = 0; nth < 2; nth++) sound.commitWithoutWord();
    const [saved, inUse] = [metadata.slice(), new Map(lengths)];
    damage(metadata, pool.geometry, random);
    try {
      const heap = openHeap(pool, counting(pool.medium));
      for (let step = 0; step < 60; step++) {
        write(heap, inUse);
        const starts = [...inUse].filter(([, bytes]) => bytes > 0).map(([at, n]) => [8 * pool.medium.loadFixed(at), n]);
        onWrite(
          starts.sort(([a], [b]) => a - b).map(([start, bytes]) => [start, start + bytes]),
          pool.geometry,
        );
      }
    } catch (error) {
      if (!(error instanceof DamagedPoolError)) throw error;
      refusals++;
    }
    metadata.set(saved);
  }
  return refusals;
}

test(`no flipped bit in the metadata makes the heap hand out a block that is in use (seed ${SEED})`, async () => {
  const flip = (metadata, { pageCount, pageSetBytes, spanTable }, random) => {
    const row = spanTable + Size.spanRow * random.below(pageCount);
    const at = random.pick([
      Region.classCounters + random.below(Region.pageSets - Region.classCounters),
      Region.pageSets + random.below(random.pick([2, 128]) * pageSetBytes),
      row + random.pick([0, 4, 8, 16]),
      row + random.below(Size.spanRow),
    ]);
    metadata[at] ^= 1 << random.below(random.pick([3, 8]));
  };
  const refusals = await refusalsOf(4000, flip, (ranges, { firstHeapPage, poolBytes }) => {
    const bounded = [[0, firstHeapPage * Size.page], ...ranges, [poolBytes]];
    assert.ok(bounded.every(([start], nth) => nth === 0 || bounded[nth - 1][1] <= start));
  });
  assert.ok(refusals > 400);
});

test(`every call ends on a metadata of any bytes (seed ${SEED})`, async () => {
  const scribble = (metadata, _, random) => {
    const start = Region.classCounters + random.below(metadata.length - Region.classCounters);
    const bytes = Buffer.from(random.pick(["\0", "\xff", "\x01\0\0\0", random.bytes(61)]), "latin1");
    const part = metadata.subarray(start, start + random.pick([4, 100, 10_000]));
    for (let at = 0; at < part.length; at++) part[at] = bytes[(start + at) % bytes.length];
  };
  assert.ok((await refusalsOf(1500, scribble)) > 300);
});

test("an intent that passes its checksum and points outside the heap is refused before it is applied", async () => {
  const [entry, word, open] = [1, 1 << 16, 2];
  const [large, huge] = [1 << 8, 2 ** 31 - 1];
  // Counts, commit block, offset and value, and one row.
  const forgeries = [
    [entry, 0, -1, 0, open | large, 5, huge, 1],
    [entry, 0, -1, 0, open | large, 0, 1, 1],
    [entry, 0, -1, 0, large, 5, 1, 1],
    [entry, 0, -1, 0, large | (2 << 16), 5, 0, 1],
    [word, 0, -1, 0, 0, 0, 1, 1],
    [word, 0, -1, 0, huge, 0, 1, 1],
    [0, 0, huge - 3, 0],
  ];
  for (const forgery of forgeries) {
    const pool = await MemoryPool.create({ mib: 2 });
    const body = [1, ...forgery];
    new Int32Array(pool.buffer, Region.intents + Size.intent).set([body.reduce(mix, 0x1d872b41), ...body]);
    const before = pool.buffer.slice(0);
    assert.throws(
      () => openHeap(pool, counting(pool.medium)),
      (error) => error instanceof DamagedPoolError && /an intent names an impossible/.test(error.message),
    );
    assert.deepEqual(pool.buffer, before);
  }
});

test(`a start and a write read hardly more of a full heap that is 64 times as large (seed ${SEED})`, async () => {
  const mostLoads = async (mib) => {
    const random = new Random();
    const pool = await MemoryPool.create({ mib });
    const filler = openHeap(pool);
    const page = filler.classes.forLeaf(Size.page);
    while (freePagesOf(filler.metadata) > 100) {
      filler.reserve(page, Size.page);
      filler.take(page);
      filler.commitWithoutWord();
    }
    const medium = counting(pool.medium);
    const heap = openHeap(pool, medium);
    let most = medium.loads;
    for (let step = 0; step < 2000; step++) {
      medium.loads = 0;
      assign(heap, random.pick(WORDS), random.pick([0, ...SIZES]));
      most = Math.max(most, medium.loads);
    }
    return most;
  };
  assert.ok((await mostLoads(256)) < 1.5 * (await mostLoads(4)));
});

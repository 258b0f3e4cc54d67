// Words that follow an operation's commit.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ENTRIES_MAX } from "../../dist/pmem/heap/intent.js";
import { usageOf } from "../../dist/pmem/heap/usage.js";
import { Region, Size } from "../../dist/pmem/layout.js";
import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";
import { persist32 } from "../../dist/pmem/medium.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
import { MemoryPool } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

// Each has a line of its own, so that a crash can keep any of them without the others.
const [FIRST, SECOND, THIRD] = [0, 1, 2].map((line) => Region.indexRoot + line * Size.line);

/** Runs `work`, and returns what recovery makes of the three words and the blocks: at any fence, and at the end. */
async function outcomesOf(work) {
  const random = new Random();
  const pool = await MemoryPool.create({ mib: 2 });
  const [medium, recovering] = [0, 1].map(() => new SimulatedMedium(pool.buffer, pool.geometry.unitShift));
  const [heap, recovered] = [medium, recovering].map((each) => privateHeap(each, pool.geometry, pool.indexKind));
  const outcomes = (seen) => {
    medium.eachImage(random.below.bind(random), () => {
      recovered.recover();
      const words = [FIRST, SECOND, THIRD].map((at) => `${recovering.loadFixed(at)}.${recovering.loadFixed(at + 4)}`);
      seen.add(`${words.join(" ")}, ${usageOf(recovered.metadata).leaves} taken`);
      recovering.rollBack();
    });
    return [...seen].sort();
  };
  const during = new Set();
  heap.recover();
  heap.reserve(heap.classes.forLeaf(1), 1);
  medium.beforeFence = () => outcomes(during);
  work(heap, () => heap.take(heap.classes.forLeaf(1)));
  return { during: [...during].sort(), after: outcomes(new Set()) };
}

const allOrNothing = (all) => ({ during: ["0.0 0.0 0.0, 0 taken", all], after: [all] });

test(`words that follow a commit happen exactly when it does (seed ${SEED})`, async () => {
  const outcomes = await outcomesOf((heap, take) => {
    take();
    heap.stageWord(0, SECOND, 2, -3);
    heap.stageWord(0, THIRD, 4, 5);
    heap.commit(0, FIRST, 1);
  });
  assert.deepEqual(outcomes, allOrNothing("1.0 2.-3 4.5, 1 taken"));
});

test(`a lone word commits itself (seed ${SEED})`, async () => {
  const outcomes = await outcomesOf((heap, take) => {
    take();
    heap.stageWord(0, FIRST, 1, 2);
    heap.commitStaged();
  });
  assert.deepEqual(outcomes, allOrNothing("1.2 0.0 0.0, 1 taken"));
});

test(`a full intent of words happens whole, and a word's last value stays (seed ${SEED})`, async () => {
  const outcomes = await outcomesOf((heap, take) => {
    take();
    for (let nth = 2; nth < ENTRIES_MAX; nth++) heap.stageWord(0, [FIRST, SECOND][nth % 2], 1, 1);
    heap.stageWord(0, FIRST, 7, 8);
    assert.throws(() => heap.stageWord(0, THIRD, 1, 1), /too many words/);
    heap.commitStaged();
  });
  assert.deepEqual(outcomes, allOrNothing("7.8 1.1 0.0, 1 taken"));
});

test(`recovery does not undo a store that comes after the next intent (seed ${SEED})`, async () => {
  const { after } = await outcomesOf((heap) => {
    heap.stageWord(0, FIRST, 1, 1);
    heap.stageWord(0, SECOND, 2, 2);
    heap.commitStaged();
    heap.commitWithoutWord();
    persist32(heap.medium, 0, SECOND, 9);
  });
  assert.deepEqual(after, ["1.1 9.2 0.0, 0 taken"]);
});

// Threads 0 and 1 write, and the others search. A key's name says whether its box can ever meet the query.
import assert from "node:assert/strict";
import { workerData } from "node:worker_threads";
import { attachStore } from "../../dist/server/bundle/attach.cjs";
import { Counters } from "../../dist/server/bundle/counters.cjs";
import { plainBox } from "./boxes.js";
import { Cache } from "./cache.js";
import { Random, SEED } from "./random.js";

const { id, shared, counters, board: boardBuffer } = workerData;
const WRITERS = 2;
const THREADS = 4;
const STEADY_KEYS = 50;
const TIDES = 12;
const KEYS_PER_TIDE = 1200;
const QUERY = [0, 0, 50, 200];
/** The threads that have started, the writers that have finished, and the searches. */
const board = new Int32Array(boardBuffer);
const [STARTED, FINISHED, SEARCHES] = [0, 1, 2];
/** However the threads are scheduled, the writers go on until so many searches have run beside them. */
const SEARCHES_MIN = 20;

const random = new Random(SEED + id);
const options = { itemMaxBytes: 2 ** 20, evicts: false, locksReads: false };
const cache = new Cache(await attachStore(shared, new Counters(counters, id), options));
const steadyKeys = Array.from({ length: STEADY_KEYS }, (_, nth) => `in:steady:${nth}`);

function place(key) {
  const [x, y] = plainBox(random, 2).map((each) => each / 2);
  const left = key.startsWith("in:") ? x : 51 + x;
  cache.write("add", key, "0");
  assert.equal(cache.setBox(key, [left, y, left + 1, y + 1]), "stored");
}

function write() {
  const keys = Array.from({ length: KEYS_PER_TIDE }, (_, nth) => `${nth % 2 ? "in" : "out"}:${id}:${nth}`);
  for (let tide = 0; tide < TIDES || Atomics.load(board, SEARCHES) <= SEARCHES_MIN; tide++) {
    for (const key of keys) place(key);
    for (const key of keys) {
      if (random.chance(0.3)) place(key);
      // This gives a steady box a new item, and its old block to some other key.
      if (random.chance(0.1)) cache.adjust(random.pick(steadyKeys), 1, true);
      assert.ok(random.chance(0.5) ? cache.delete(key) : cache.deleteBox(key));
    }
  }
  Atomics.add(board, FINISHED, 1);
}

function search() {
  while (Atomics.load(board, FINISHED) < WRITERS) {
    const found = new Set();
    const limit = random.pick([30, 10_000]);
    let from;
    do {
      const { keys, next } = cache.searchPage(QUERY, from, limit);
      assert.equal(new Set(keys).size, keys.length, "a reply has a key twice");
      for (const key of keys) found.add(key);
      from = next;
    } while (from !== undefined);
    const missed = steadyKeys.filter((key) => !found.has(key));
    const strays = [...found].filter((key) => !/^in:\w+:\d+$/.test(key));
    assert.deepEqual({ missed, strays }, { missed: [], strays: [] });
    assert.ok(cache.box(random.pick(steadyKeys))[0] <= 50);
    Atomics.add(board, SEARCHES, 1);
  }
}

if (id === 0) for (const key of steadyKeys) place(key);
Atomics.add(board, STARTED, 1);
while (Atomics.load(board, STARTED) < THREADS) Atomics.wait(board, STARTED, Atomics.load(board, STARTED), 1);
if (id < WRITERS) write();
else search();

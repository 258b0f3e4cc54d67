// Threads 0 and 1 write, and the others read. Each steady key has one writer, and always has a value.

import assert from "node:assert/strict";
import { workerData } from "node:worker_threads";
import { Slice } from "../../dist/base/bytes.js";
import { Counter } from "../../dist/metrics/counters.js";
import { attachStore } from "../../dist/server/bundle/attach.cjs";
import { Counters } from "../../dist/server/bundle/counters.cjs";
import { KeyBatch } from "../../dist/store/read/prefetcher.js";
import { Cache } from "./cache.js";
import { Random, SEED } from "./random.js";

const { id, shared, locksReads, writes, counters, board: boardBuffer } = workerData;
const WRITERS = 2;
const STEADY_KEYS = 8;
const SIZES = [16, 16, 100, 100, 2000, 60_000];
/** For each steady key, the last version that was acknowledged; then the threads that have started and finished, and the hits. */
const board = new Int32Array(boardBuffer);
const STARTED = STEADY_KEYS;
const FINISHED = STEADY_KEYS + 1;
const HITS = STEADY_KEYS + 2;
const HITS_MIN = 2000;

const random = new Random(SEED + id);
const options = { itemMaxBytes: 2 ** 20, evicts: false, locksReads };
const cache = new Cache(await attachStore(shared, new Counters(counters, id), options));
const steadyKey = (nth) => `key:${nth}`;
const contentFor = (nth, version) => `${nth}.${version};`.repeat(SIZES[version % SIZES.length] / 4);

/** However the threads are scheduled, the writers go on until the readers have read beside them, and items have moved. */
const hasRaced = () => Atomics.load(board, HITS) >= HITS_MIN && cache.count(Counter.blocksMoved) > 0;

function write() {
  for (let step = 0; step < writes || !hasRaced(); step++) {
    const nth = id + WRITERS * random.below(STEADY_KEYS / WRITERS);
    const version = board[nth] + 1;
    if (cache.set(steadyKey(nth), contentFor(nth, version)) === "stored") Atomics.store(board, nth, version);
    // Keys that come and go split and merge the nodes above the steady ones, and keep the pool full and fragmented.
    cache.set(steadyKey(nth).slice(0, 1 + random.below(4)) + "x".repeat(1 + random.below(2)), "");
    cache.delete(steadyKey(nth).slice(0, 1 + random.below(4)) + "x".repeat(1 + random.below(2)));
    const filler = `filler:${random.below(3000)}`;
    if (cache.set(filler, "\xff".repeat(step & 4096 ? 1500 : 2500)) !== "stored") cache.delete(filler);
  }
  Atomics.add(board, FINISHED, 1);
}

function read() {
  const batch = new KeyBatch();
  while (Atomics.load(board, FINISHED) < WRITERS) {
    const nth = random.below(STEADY_KEYS);
    batch.clear();
    for (const each of [nth, nth]) Object.assign(batch.next(), Slice.of(steadyKey(each)));
    if (nth % 2 === 0) cache.store.prefetch(batch);
    const acknowledged = Atomics.load(board, nth);
    const value = cache.get(steadyKey(nth));
    if (value === undefined) {
      assert.equal(acknowledged, 0, "a key went missing");
      continue;
    }
    const version = Number.parseInt(value.slice(2, 12), 10);
    assert.ok(value === contentFor(nth, version), "a value is torn");
    assert.ok(version >= acknowledged, "a value is stale");
    Atomics.add(board, HITS, 1);
  }
}

Atomics.add(board, STARTED, 1);
while (Atomics.load(board, STARTED) < 4) Atomics.wait(board, STARTED, Atomics.load(board, STARTED), 1);
if (id < WRITERS) write();
else read();

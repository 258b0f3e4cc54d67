// Which items eviction keeps when they differ in size. Each load reads keys, and stores those that it misses.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { NO_SINK } from "../../dist/store/read/reader.js";
import { Request } from "../../dist/store/request.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const POOL_MIB = 16;
const KEYS = 40_000;
const GETS = 80_000;
const VALUES = Slice.of(Buffer.alloc(MIB, "v")).bytes;

class Load {
  random = new Random();
  request = new Request();

  static async create() {
    return Object.assign(new Load(), { cache: (await MemoryPool.create({ mib: POOL_MIB })).open() });
  }

  /** Above 0 and below 1. */
  fraction() {
    return (this.random.uint32() + 0.5) / 2 ** 32;
  }

  logNormalSizes() {
    const normal = () => Math.sqrt(-2 * Math.log(this.fraction())) * Math.cos(2 * Math.PI * this.fraction());
    return Array.from({ length: KEYS }, () => Math.min(Math.ceil(500 * Math.exp(2 * normal())), 200_000));
  }

  zipf(count) {
    return Math.floor((1 + this.fraction() * (count ** 0.1 - 1)) ** 10) - 1;
  }

  /** Returns whether it was a hit. */
  use(key, bytes) {
    const { request, cache } = this;
    request.reset().key = Slice.of(key);
    if (cache.store.get(request.key, NO_SINK)) return true;
    request.value.point(VALUES, 0, bytes);
    cache.store.write(request);
    return false;
  }

  /** The hit ratios of the second half of the gets. `between` runs before each get. */
  run(sizes, between = () => {}) {
    let [hits, hitBytes, bytes] = [0, 0, 0];
    for (let nth = 0; nth < GETS; nth++) {
      between(nth);
      const id = this.zipf(sizes.length);
      const isHit = this.use(`key:${id}`, sizes[id]);
      if (nth < GETS / 2) continue;
      bytes += sizes[id];
      if (isHit) [hits, hitBytes] = [hits + 1, hitBytes + sizes[id]];
    }
    return { byRequests: hits / (GETS / 2), byBytes: hitBytes / bytes };
  }
}

/** Eviction that ignores size falls well below the ratios by requests that these tests ask for. */
function assertHits({ byRequests, byBytes }, requestsMin, bytesMin) {
  assert.ok(byRequests > requestsMin && byBytes > bytesMin, `${byRequests} by requests, ${byBytes} by bytes`);
}

test(`with log-normal sizes most requests hit, and large items that are read often stay (seed ${SEED})`, async () => {
  const load = await Load.create();
  let largeMisses = 0;
  const hits = load.run(load.logNormalSizes(), (nth) => {
    if (nth % 100 === 0 && !load.use(`large:${nth % 300}`, 300_000)) largeMisses++;
  });
  assertHits(hits, 0.67, 0.4);
  assert.equal(largeMisses, 3);
});

test(`a few large items among small ones do not take the small ones' room (seed ${SEED})`, async () => {
  const load = await Load.create();
  assertHits(load.run(Array.from({ length: KEYS }, (_, id) => (id % 10 === 9 ? 30_000 : 200))), 0.74, 0.53);
});

test(`small items that are read outlive a scan of large ones (seed ${SEED})`, async () => {
  const load = await Load.create();
  assertHits(
    load.run(Array(KEYS).fill(100), (nth) => nth % 10 === 0 && load.use(`scan:${nth}`, 30_000)),
    0.74,
    0.74,
  );
});

test("small items that are no longer used give all their room to large ones", async () => {
  const load = await Load.create();
  for (let nth = 0; nth < 100_000; nth++) load.use(`small:${nth}`, 100);
  const count = Math.floor((0.75 * POOL_MIB * MIB) / 10_000);
  const readAll = () => Array.from({ length: count }, (_, nth) => load.use(`large:${nth}`, 10_000)).filter(Boolean);
  for (let round = 0; round < 3; round++) readAll();
  assert.equal(readAll().length, count);
});

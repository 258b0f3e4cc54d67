// A process that reads or writes until it is killed. It exits with a failure if it is shown a torn or stale value.
import assert from "node:assert/strict";
import fs from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { CacheError, connect } from "../../dist/client/index.js";
import { mapShared, viewOf } from "../../dist/pmem/mapping.js";
import { Random } from "../support/random.js";

const KEYS = 32;
const VERSIONS_MAX = 2 ** 17;
const SIZES = [8, 8, 40, 40, 700, 9000, 70_000];
const [role, port, pool, board, slot, seed] = process.argv.slice(2);
const random = new Random(Number(seed));

/** What the processes share: how much each slot has done, each key's versions, and which writes were acknowledged. */
const fd = fs.openSync(board, "r+");
const bytes = 4096 + KEYS * VERSIONS_MAX;
fs.ftruncateSync(fd, bytes);
const shared = viewOf(mapShared(fd, bytes));
const [progress, begun, latest] = [0, 1024, 2048].map((at) => new Int32Array(shared, at, KEYS));
const isAcknowledged = new Uint8Array(shared, 4096);

const keyOf = (nth) => `key:${nth}`;
function valueFor(nth, version) {
  const value = Buffer.alloc(SIZES[version % SIZES.length], 31 * version + nth);
  value.writeInt32LE(version);
  return value;
}

/** The keys that come and go lie between the steady ones, so that their nodes split and merge. */
async function write(cache) {
  const nth = 2 * random.below(KEYS / 2) + (slot % 2);
  const version = Math.min(++begun[nth], VERSIONS_MAX - 1);
  const others = Array.from({ length: 12 }, () => `${keyOf(nth >> 2)}:${random.below(100)}`);
  const grows = (progress[slot] >> 7) % 2 === 0;
  const writeSteady = async () => {
    await cache.set(keyOf(nth), valueFor(nth, version));
    Atomics.store(isAcknowledged, nth * VERSIONS_MAX + version, 1);
    Atomics.store(latest, nth, version);
  };
  const results = await Promise.allSettled([
    writeSteady(),
    ...others.map((key) => (grows ? cache.set(key, key) : cache.delete(key))),
  ]);
  for (const { reason } of results) if (reason) throw reason;
}

async function read(cache) {
  for (let reads = 0; reads < 200; reads++) {
    const nth = random.below(KEYS);
    const floor = Atomics.load(latest, nth);
    const value = cache.getSync(keyOf(nth));
    if (value === undefined) assert.equal(floor, 0, "an acknowledged item is missing");
    else {
      const version = value.readInt32LE();
      assert.ok(value.equals(valueFor(nth, version)), "a value is torn");
      // A write whose sender never heard back may land at any later time.
      assert.ok(version >= floor || !isAcknowledged[nth * VERSIONS_MAX + version], "a value is stale");
    }
    const other = `${keyOf(nth >> 2)}:${random.below(100)}`;
    assert.equal(cache.getSync(other)?.toString() ?? other, other);
  }
  if (random.chance(0.95)) return nextTurn();
  const missing = new Set(Array.from(latest, (version, nth) => version > 0 && keyOf(nth)).filter(Boolean));
  for await (const key of cache.scan({ prefix: "key:" })) missing.delete(key);
  assert.deepEqual([...missing], []);
}

for (let cache; ; ) {
  try {
    cache ??= await connect({ port: Number(port), pool });
    await (role === "writer" ? write : read)(cache);
    Atomics.add(progress, Number(slot), 1);
  } catch (error) {
    if (!(error instanceof CacheError) || /damaged/.test(error.message) || error.code === "BAD_REPLY") throw error;
    await sleep(5);
  }
}

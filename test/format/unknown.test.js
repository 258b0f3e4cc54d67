/** What this release does not know, it refuses by its right name, and leaves as it is. */

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Bytes, Slice } from "../../dist/base/bytes.js";
import { checksum } from "../../dist/base/checksum.js";
import { connect } from "../../dist/client/index.js";
import { Counters } from "../../dist/metrics/counters.js";
import { HeaderField } from "../../dist/pmem/header.js";
import { Intent, lastSequence, NO_COMMIT_WORD, Step } from "../../dist/pmem/heap/intent.js";
import { Item } from "../../dist/store/item/item.js";
import { ItemBuilder } from "../../dist/store/item/item-builder.js";
import { liveItems } from "../../dist/store/offline/walk.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { DIRECT_VERSION } from "../../dist/store/sync/server-liveness.js";
import { Kind, RecordBuffer } from "../../dist/store/wal/records.js";
import { logPaths, SegmentField, saltOf } from "../../dist/store/wal/segments.js";
import { withCheckedPool } from "../../dist/tools/pools.js";
import { Cache } from "../support/cache.js";
import { patchFile, scratchFile, scratchFolder, scratchPool, snapshot } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { tool } from "../tools/kit.js";

const FREE_TRAIT = 1 << 13;
/** In `POOL.versions`, for every release. */
const DIRECT_VERSION_AT = 12;

const start = (pool, bootId, keepsLog) =>
  startStore({ path: pool, poolBytes: 2 * 2 ** 20, itemMaxBytes: 0, bootId, keepsLog });

/** A pool with one item: stopped cleanly, or with a log and killed. */
async function poolAfter(work = () => {}, keepsLog = false) {
  const pool = scratchPool();
  const { shared, file, release } = await start(pool, "first", keepsLog);
  const store = await attachStore(shared, new Counters(Counters.share(1), 0), { itemMaxBytes: 1024 });
  new Cache(store).set("key", "value");
  store.syncLog();
  work(store.parts.items.heap, pool);
  if (!keepsLog) file.markClean();
  release();
  return pool;
}

/** Patches a header, and gives it the checksum that then fits. */
function reseal(file, at, bytes, checksumAt) {
  patchFile(file, at, bytes);
  const header = fs.readFileSync(file);
  header.writeInt32LE(checksum(Bytes.over(header), 0, checksumAt, 0), checksumAt);
  fs.writeFileSync(file, header);
}

function appendRecord(pool, kind, body) {
  const file = logPaths(pool)[1];
  const log = fs.readFileSync(file);
  const records = new RecordBuffer();
  records.addSlice(kind, body);
  records.seal(saltOf(log.readInt32LE(SegmentField.id), 1), log.length, log.length);
  fs.appendFileSync(file, records.bytes.u8.subarray(0, records.length));
}

/** Writes the one item again, with a checksum that holds. Returns its bytes. */
function setFreeTrait(heap) {
  const [{ ref }] = liveItems(heap, heap.geometry.pageCount, 1);
  const item = new ItemBuilder().beginCopyOf(new Item(heap.medium).load(ref)).withValue(Slice.of("value"));
  item.state = FREE_TRAIT;
  return heap.medium.borrow(ref, 0, item.writeTo(heap.medium, ref, Slice.of("key")), new Slice());
}

async function assertRefusesRebuild(pool, message) {
  const before = snapshot(path.dirname(pool));
  await assert.rejects(start(pool, "after the loss", true), message);
  assert.deepEqual(snapshot(path.dirname(pool)), before);
}

test("a sound record of an unknown kind refuses a rebuild, and a trusted pool gets a new log", async () => {
  for (const kind of [0, 7, 8, 9, 1000]) {
    const pool = await poolAfter(undefined, true);
    appendRecord(pool, kind, Slice.of(Buffer.from("key")));
    await assertRefusesRebuild(pool, new RegExp(`is of the unknown kind ${kind};`));
  }
  // A start after a kill reads the log's tail too.
  const pool = await poolAfter(undefined, true);
  appendRecord(pool, 7, Slice.of(Buffer.from("key")));
  for (const [bootId, lastStart] of Object.entries({ first: "recovered", "after the loss": "rebuilt" })) {
    const { report, release } = await start(pool, bootId, true);
    release();
    assert.deepEqual([report.lastStart, report.items], [lastStart, 1]);
  }
});

test("an item with the free trait fails a check, and refuses a rebuild", async () => {
  await assert.rejects(
    withCheckedPool(await poolAfter(setFreeTrait), () => {}),
    /is damaged: an item/,
  );
  const logged = await poolAfter((heap, pool) => appendRecord(pool, Kind.put, setFreeTrait(heap)), true);
  await assertRefusesRebuild(logged, /an item has an unknown trait/);
});

test("an intent with an unknown step fails a check and a start", async () => {
  const pool = await poolAfter(({ medium, classes, geometry }) => {
    const intent = new Intent(medium, classes);
    intent.add(Step.close + 1, classes.large, geometry.pageCount - 1, 1);
    intent.persist(lastSequence(medium) + 1, 0, NO_COMMIT_WORD, 0);
  });
  await assert.rejects(
    withCheckedPool(pool, () => {}),
    /an intent has an unknown step/,
  );
  await assert.rejects(start(pool, "first"), /an intent has an unknown step/);
});

test("a newer log is told from a damaged one, whatever its header's checksum", async () => {
  const { version, checksum: checksumAt } = SegmentField;
  for (const [spoil, message] of [
    [(file) => reseal(file, version, [2], checksumAt), /has format 2, which is newer/],
    [(file) => patchFile(file, version, [2, 0, 0, 0, ...Array(16).fill(7)]), /has format 2, which is newer/],
    [(file) => fs.writeFileSync(file, "STILLLOG\x02\0\0\0"), /has format 2, which is newer/],
    [(file) => patchFile(file, version, [2]), /is damaged/],
    [(file) => reseal(file, version, [0], checksumAt), /is damaged/],
    [(file) => reseal(file, 0, "STILLDMP", checksumAt), /is damaged: it does not start as a log does/],
  ]) {
    const pool = await poolAfter(undefined, true);
    spoil(logPaths(pool)[1]);
    await assertRefusesRebuild(pool, message);
  }
});

test("salvage refuses a newer pool, whatever its header's checksum, and takes one whose version is damaged", async () => {
  const { version, checksum: checksumAt } = HeaderField;
  for (const [spoil, message] of [
    [(pool) => reseal(pool, version, [2], checksumAt), /has format 2, which is newer/],
    [(pool) => patchFile(pool, version, [2, 0, 0, 0, 0xff]), /has format 2, which is newer/],
    [(pool) => patchFile(pool, version, [2]), /^salvaged 1 item/],
    [(pool) => patchFile(pool, version, [0]), /^salvaged 1 item/],
  ]) {
    const pool = await poolAfter();
    spoil(pool);
    assert.match((await tool("salvage", pool, scratchPool())).stderr, message);
  }
});

test("inspect gives a pool's version, and there is no version 0", async () => {
  const pool = await poolAfter();
  const { format } = JSON.parse((await tool("inspect", pool, "--json")).stdout);
  assert.equal(format, fs.readFileSync(pool).readUInt32LE(HeaderField.version));
  reseal(pool, HeaderField.version, [0], HeaderField.checksum);
  await assert.rejects(start(pool, "first"), /is damaged: its header gives no format/);
});

test("restore refuses a dump of another version before it makes a pool", async () => {
  for (const [version, message] of Object.entries({ "\x02": /has format 2.*upgrade/, "\0": /is damaged/ })) {
    const folder = scratchFolder();
    const { status, stderr } = await tool(
      "restore",
      path.join(folder, "pool"),
      scratchFile(`STILLDMP${version}\0\0\0`),
    );
    assert.match(stderr, message);
    assert.deepEqual([status, fs.readdirSync(folder)], [1, []]);
  }
});

test("a client has no direct access to a server of another version, and one that is connected uses its connection", async (t) => {
  const first = await serve(t, ["-m", 2]);
  const { port, pool } = first;
  const cache = await connect({ port, pool, timeout: 60_000 });
  t.after(() => cache.close());
  await cache.set("key", "value");
  await first.stop();
  await serve(t, [], first);
  patchFile(`${pool}.versions`, DIRECT_VERSION_AT, [DIRECT_VERSION + 1]);
  const refusal = {
    code: "POOL_UNAVAILABLE",
    message: new RegExp(`has version ${DIRECT_VERSION + 1} of direct access`),
  };
  assert.throws(() => cache.getSync("key"), refusal);
  await assert.rejects(connect({ port, pool, timeout: 60_000 }), refusal);
  assert.equal(String(await cache.get("key")), "value");
});

/**
 * `node test/format/write.js [FOLDER]`, after a build, writes the samples that are missing for the present versions of the
 * pool, the log and the dump. It never replaces one. Nothing in them comes from the machine, the clock or chance.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import crypto from "node:crypto";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { DEFAULT_INDEX, INDEX_NAMES, loadIndex } from "../../dist/indexes/registry.js";
import { Counters } from "../../dist/metrics/counters.js";
import { FORMAT_VERSION } from "../../dist/pmem/header.js";
import { Intent, lastSequence } from "../../dist/pmem/heap/intent.js";
import { Region } from "../../dist/pmem/layout.js";
import { markClean, markOpen } from "../../dist/pmem/pool-state.js";
import { Root } from "../../dist/store/item/root.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { logPaths } from "../../dist/store/wal/segments.js";
import { Cache } from "../support/cache.js";
import { scratchFolder } from "../support/scratch.js";
import { claimStaleItem, Recorder, WRITTEN_AT, writeEveryKindOfItem, writeEveryShapeOfKey } from "./contents.js";
import { GEOMETRY, geometryLines } from "./geometry.js";
import { EXPECTED, pack, SAMPLES_FOLDER, versionOf } from "./samples.js";

const MAIN = fileURLToPath(new URL("../../dist/server/main.js", import.meta.url));
const POOL_BYTES = 2 * 2 ** 20;
const NO_MACHINE = { bootId: "no boot", fileIdentity: "no file", isDax: false };
/** Enough that every hash table grows, and the wB+Tree has three levels. */
const plainKeysFor = (name, { isOrdered }) => ({ level: 5400, wbtree: 1500 })[name] ?? (isOrdered ? 500 : 1500);

// The hash seed, the first stamp of the tree of boxes, the log's id and the time of the last start.
crypto.randomBytes = (length) => crypto.createHash("sha512").update("sample").digest().subarray(0, length);
crypto.randomInt = () => 1_234_567_891;
syncBuiltinESMExports();
Date.now = () => 1000 * WRITTEN_AT;

async function newPool(indexName, dimensions, keepsLog = false) {
  const pool = path.join(scratchFolder(), "pool");
  const request = { path: pool, poolBytes: POOL_BYTES, indexName, boxDimensions: dimensions, keepsLog };
  const started = await startStore({ ...request, itemMaxBytes: 0, bootId: "the writer's" });
  const options = { itemMaxBytes: POOL_BYTES / 2, evicts: false, locksReads: false, hidesCas: false };
  const store = await attachStore(started.shared, new Counters(Counters.share(1), 0), options);
  const recorder = new Recorder(new Cache(store, WRITTEN_AT), dimensions);
  // The state would otherwise keep a digest of this machine's inode and path.
  markOpen(store.parts.items.heap.medium, NO_MACHINE, () => {});
  writeEveryKindOfItem(recorder);
  return { pool, store, recorder, heap: store.parts.items.heap, medium: store.parts.items.heap.medium };
}

async function cleanPool(indexName, dimensions) {
  const { pool, recorder, heap, medium } = await newPool(indexName, dimensions);
  const indexKind = await loadIndex(indexName);
  claimStaleItem(recorder);
  writeEveryShapeOfKey(recorder, plainKeysFor(indexName, indexKind));
  markClean(medium);
  const nodeClasses = heap.classes.nodes.slice(0, indexKind.nodeSizes.length);
  const unused = nodeClasses.filter((each) => heap.metadata.takenOf(each) === 0).map(({ blockBytes }) => blockBytes);
  // The NVTree keeps all its inner nodes in one large block.
  assert.equal(unused.length, indexName === "nvtree" ? 1 : 0, `${indexName} has no nodes of ${unused} bytes`);
  return { files: [pool], expected: recorder.expected };
}

/**
 * Dies in a `set` over an item with a box, whose intent takes, gives and has words that follow. The pool is marked as open
 * on DAX, since no other open pool is trusted on another machine.
 */
async function killedPool(hasCommitted) {
  const { pool, store, recorder, heap, medium } = await newPool(DEFAULT_INDEX, 2);
  markOpen(medium, { ...NO_MACHINE, isDax: true }, () => {});
  const before = lastSequence(medium);
  const killed = new Error("killed");
  // One fence follows the intent, and the next the commit word.
  let fencesLeft = hasCommitted ? 2 : 1;
  medium.fence = () => {
    if (lastSequence(medium) !== before && --fencesLeft === 0) throw killed;
  };
  assert.throws(() => recorder.cache.set("box:50", "w"), killed);
  const pending = Intent.readAll(medium, heap.classes).at(-1);
  assert.ok(pending.entryCount >= 2 && pending.wordCount > 0 && pending.flushAndCheckCommit() === hasCommitted);
  const { expected } = recorder;
  const written = { value: "w", box: null, casId: String(store.parts.serials.take() - 1) };
  const items = expected.items.map((item) => (hasCommitted && item.key === "box:50" ? { ...item, ...written } : item));
  return { files: [pool], expected: { ...expected, items } };
}

/** The power fails in the second segment's snapshot, tears the last record, and leaves only the pool's first block. */
async function log() {
  const { pool, store, recorder, medium } = await newPool(DEFAULT_INDEX, 3, true);
  while (medium.loadFixed(Root.logGeneration) === 1) recorder.set("filler", "f".repeat(100_000));
  recorder.set("plain", "in the second segment");
  recorder.touch("far", 0);
  recorder.deleteBox("box:1");
  recorder.delete("box:2");
  store.syncLog();
  const [newer, older] = logPaths(pool);
  const syncedBytes = fs.statSync(newer).size;
  recorder.cache.set("plain", "torn");
  store.syncLog();
  assert.notEqual(medium.loadFixed(Root.snapshotPage), 0);
  fs.truncateSync(newer, syncedBytes + 30);
  fs.truncateSync(pool, Region.indexRoot);
  fs.truncateSync(pool, POOL_BYTES);
  return { files: [newer, older, pool], expected: recorder.expected };
}

async function dump() {
  const { pool, recorder, medium } = await newPool(DEFAULT_INDEX, 2);
  writeEveryShapeOfKey(recorder, 500);
  // A delayed flush would give every item an expiry.
  medium.storeFixed(Root.flushDeadline, 0);
  markClean(medium);
  // This process has the pool's lock.
  const [copy, file] = [`${pool}-copy`, path.join(path.dirname(pool), "dump")];
  fs.copyFileSync(pool, copy);
  execFileSync(process.execPath, [MAIN, "dump", copy, file], { stdio: "pipe" });
  const { expected } = recorder;
  const items = expected.items.filter((item) => !item.isStale && !item.isClaimed).map(({ casId, ...item }) => item);
  return { files: [file], expected: { ...expected, flushDeadline: 0, items } };
}

/** The first file of each tells its version. The pools share out the dimensions that a box can have. */
const RECIPES = [
  ...INDEX_NAMES.map((name, nth) => [`clean-${name}`, () => cleanPool(name, 1 + (nth % 9))]),
  ["killed-before-commit", () => killedPool(false)],
  ["killed-after-commit", () => killedPool(true)],
  ["log", log],
  ["dump", dump],
];

const [root = SAMPLES_FOLDER] = process.argv.slice(2);
let writtenCount = 0;

function writeIfMissing(version, name, write) {
  const target = path.join(root, `v${version}`, name);
  if (fs.existsSync(target)) return;
  fs.mkdirSync(path.dirname(target), { recursive: true });
  write(target);
  writtenCount++;
  console.log(`wrote v${version}/${name}`);
}

for (const [name, recipe] of RECIPES) {
  const { files, expected } = await recipe();
  const expectedFile = path.join(path.dirname(files[0]), EXPECTED);
  fs.writeFileSync(expectedFile, JSON.stringify(expected));
  writeIfMissing(versionOf(files[0]), name, (target) => pack([...files, expectedFile], target));
}
const geometry = ["# A class is id:block bytes/span pages.", ...(await geometryLines()), ""].join("\n");
writeIfMissing(FORMAT_VERSION, GEOMETRY, (target) => fs.writeFileSync(target, geometry));

if (writtenCount === 0) {
  console.error("every sample exists, and none is ever replaced: a format that changes needs a new version");
  process.exitCode = 1;
}

/** What a release stored opens, whole, in every later one. A failure here is never mended by changing a sample. */
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { describe, test } from "node:test";
import { DEFAULT_INDEX, INDEX_NAMES, loadIndex } from "../../dist/indexes/registry.js";
import { FORMAT_VERSION } from "../../dist/pmem/header.js";
import { Geometry } from "../../dist/pmem/layout.js";
import { fileMedium } from "../../dist/pmem/media/file.js";
import { boxClassesOf } from "../../dist/store/boxes/kind.js";
import { PoolReader } from "../../dist/store/offline/pool-reader.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
import { Kind } from "../../dist/store/wal/records.js";
import { logPaths, Segment } from "../../dist/store/wal/segments.js";
import { IS_FULL_RUN } from "../support/rounds.js";
import { scratchFolder } from "../support/scratch.js";
import { launch, MAIN, serve } from "../support/server.js";
import { GEOMETRY, GMAC_MIN_BYTES, geometryLines } from "./geometry.js";
import { allSamples, SAMPLES_FOLDER, unpack, versionOf } from "./samples.js";

const SAMPLES = allSamples();
const POWER = ["--durability", "power"];
/** By the first word of a sample's name. */
const LAST_STARTS = { clean: "clean", killed: "recovered", log: "rebuilt", dump: "clean" };

const isPlain = (key) => /^[!-~\x80-\xff]+$/.test(key);
const spelt = (key) => (isPlain(key) ? key : `${Buffer.from(key, "latin1").toString("base64")} b`);
const lines = (requests) => requests.map((request) => `${request}\r\n`).join("");

async function tool(...args) {
  const { status, stdout, stderr } = await launch([process.execPath, MAIN, ...args]).exited;
  assert.equal(status, 0, stderr);
  return stdout;
}

/** Every live item's exact expiry, by key. */
async function expiries(client) {
  client.send("lru_crawler metadump all\r\n");
  const rows = [...(await client.readThrough("END\r\n")).matchAll(/^key=(\S+) exp=(\S+)/gm)];
  const decoded = (key) => key.replace(/%(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return new Map(rows.map(([, key, expiry]) => [decoded(key), Math.max(0, Number(expiry))]));
}

async function assertItems(client, { items, absent }) {
  const expiryOf = await expiries(client);
  assert.deepEqual([...expiryOf.keys()].sort(), items.map(({ key }) => key).sort());
  client.send(lines(items.flatMap(({ key }) => [`mg ${spelt(key)} v f c`, isPlain(key) ? `box_get ${key}` : "mn"])));
  for (const item of items) {
    const { key } = item;
    const [code, length, flags, casId, ...notices] = (await client.line()).split(" ");
    assert.equal(code, "VA", `${spelt(key)} is missing`);
    const value = (await client.read(Number(length) + 2)).slice(0, -2);
    const [word, ...coordinates] = (await client.line()).split(" ");
    const found = {
      key,
      value,
      flags: Number(flags.slice(1)),
      expiry: expiryOf.get(key),
      isStale: notices.includes("X"),
      isClaimed: notices.includes("Z"),
      box: word === "BOX" ? coordinates.map(Number) : null,
      // A dump has none.
      ...("casId" in item && { casId: casId.slice(1) }),
    };
    assert.deepEqual(found, { ...item, box: item.box?.map(Number) ?? null });
  }
  for (const key of absent) assert.equal(await client.ask(`mg ${spelt(key)}`), "EN", `${key} is back`);
}

async function assertSearches(client, { items, dimensions }) {
  for (const [least, greatest] of [
    [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY],
    [3, 40],
  ]) {
    const query = [least, greatest].flatMap((value) => Array(dimensions).fill(value));
    client.send(`box_search ${query.join(" ")} limit=10000\r\n`);
    const found = (await client.readThrough("END\r\n")).split("\r\n").slice(0, -2);
    const meets = (text, nth) => (nth < dimensions ? Number(text) <= greatest : Number(text) >= least);
    const wanted = items.filter(({ box }) => box?.every(meets)).map(({ key }) => `KEY ${key}`);
    assert.ok(wanted.length > 1);
    assert.deepEqual(found.sort(), wanted.sort());
  }
}

/** Returns by how many the items have grown. */
async function assertWrites(client, { items, dimensions }) {
  const { casId } = (await client.gets(["plain"])).get("plain");
  const added = Array.from({ length: 100 }, (_, nth) => `new:${nth}`);
  for (const key of added) assert.equal(await client.set(key, key), "STORED");
  assert.equal(await client.ask(`cas plain 0 0 3 ${casId}\r\nnew`), "STORED");
  assert.equal(await client.ask(`box_set new:0 ${"1 ".repeat(2 * dimensions).trim()}`), "STORED");
  assert.equal(await client.ask("delete box:7"), "DELETED");
  const found = await client.gets([...added, "box:7"]);
  assert.deepEqual(
    Array.from(found.values(), ({ value }) => value),
    added,
  );
  // A larger id was chosen by a client.
  const serials = items.map((item) => Number(item.casId ?? 0)).filter((id) => id < 2 ** 50);
  assert.ok(Number(found.get("new:0").casId) > Math.max(...serials), "a CAS id may repeat");
  return added.length - 1;
}

/** The reader has a clock of its own, and so can see a delayed flush fall due. */
async function assertStopped(pool, itemCount, { flushDeadline }) {
  const reader = await PoolReader.open(pool, "");
  try {
    reader.recoverAndCheck();
    const liveAt = (now) => [...reader.items(now)].length;
    assert.equal(liveAt(Math.floor(Date.now() / 1000)), itemCount);
    if (flushDeadline !== 0) assert.deepEqual([liveAt(flushDeadline - 1) > 0, liveAt(flushDeadline)], [true, 0]);
  } finally {
    reader.close();
  }
}

/** A short run leaves out the clean pools of most indexes. */
const isRun = ({ name }) => IS_FULL_RUN || !name.startsWith("clean-") || name === `clean-${DEFAULT_INDEX}`;

describe("a sample gives up every item, passes its check, and takes new writes", { concurrency: 2 }, () => {
  for (const sample of SAMPLES.filter(isRun)) {
    test(`version ${sample.version}, ${sample.name}`, async (t) => {
      const folder = scratchFolder();
      const expected = unpack(sample.folder, folder);
      const [kind] = sample.name.split("-");
      const pool = path.join(folder, "pool");
      const first = { log: logPaths(pool)[0], dump: path.join(folder, "dump") }[kind] ?? pool;
      assert.equal(versionOf(first), sample.version);
      assert.ok(
        expected.items.some(({ value }) => value.length >= GMAC_MIN_BYTES),
        "no checksum is a long one",
      );

      if (kind === "dump") await tool("restore", pool, first, "-m", "4");
      if (kind !== "log") await tool("check", pool);
      const server = await serve(t, kind === "log" ? POWER : [], { pool });
      const { client } = server;
      assert.equal((await client.stats()).last_start, LAST_STARTS[kind]);
      await assertItems(client, expected);
      await assertSearches(client, expected);
      const growth = await assertWrites(client, expected);
      assert.equal(await server.stop("SIGTERM"), 0);
      if (kind === "log") await tool("check", pool);
      await assertStopped(pool, expected.items.length + growth, expected);
    });
  }
});

test("every index has a sample in the present version, and none that ever had one is gone", () => {
  const indexesIn = (samples) => [...new Set(samples.flatMap(({ name }) => name.match(/(?<=^clean-).*/) ?? []))].sort();
  assert.deepEqual(indexesIn(SAMPLES.filter(({ version }) => version === FORMAT_VERSION)), INDEX_NAMES.toSorted());
  assert.deepEqual(indexesIn(SAMPLES), INDEX_NAMES.toSorted());
});

test("every version of the pool, the log and the dump, up to those that this build writes, has its samples", async (t) => {
  const server = await serve(t, [...POWER, "-m", 2]);
  const { pool } = server;
  await server.stop("SIGTERM");
  await tool("dump", pool, `${pool}.dump`);
  const present = {
    "clean-wort": pool,
    "killed-before-commit": pool,
    "killed-after-commit": pool,
    log: logPaths(pool)[1],
    dump: `${pool}.dump`,
  };
  for (const [name, file] of Object.entries(present)) {
    assert.deepEqual(
      new Set(SAMPLES.filter((sample) => sample.name === name).map(({ version }) => version)),
      new Set(Array.from({ length: versionOf(file) }, (_, nth) => nth + 1)),
      `a version has no sample "${name}"; test/format/write.js writes it`,
    );
  }
});

test("the newest sample of the log has every kind of record", () => {
  const [newest] = SAMPLES.filter(({ name }) => name === "log").sort((a, b) => b.version - a.version);
  const folder = scratchFolder();
  unpack(newest.folder, folder);
  const kinds = new Set();
  for (const file of logPaths(path.join(folder, "pool"))) {
    const fd = fs.openSync(file, "r");
    for (const segment = Segment.in(fd, file); segment.next(); ) kinds.add(segment.kind);
    fs.closeSync(fd);
  }
  assert.deepEqual(kinds, new Set(Object.values(Kind).filter(Number.isInteger)));
});

test("the regions, the size classes and the checksum are those of the present version, at every size of pool", async () => {
  const text = fs.readFileSync(path.join(SAMPLES_FOLDER, `v${FORMAT_VERSION}`, GEOMETRY), "utf8");
  const fixed = text.match(/^[^#\r\n].*/gm);
  // An index that came later has no line there.
  const subjects = new Set(fixed.map((line) => line.split(":")[0]));
  const present = (await geometryLines()).filter((line) => subjects.has(line.split(":")[0]));
  assert.deepEqual(present.sort(), fixed.sort());
});

test("the classes of the tree of boxes have the same ids with every index", async () => {
  const geometry = new Geometry(2 * 2 ** 20);
  const medium = fileMedium([new ArrayBuffer(0)], geometry.unitShift);
  for (const name of INDEX_NAMES) {
    const ids = boxClassesOf(privateHeap(medium, geometry, await loadIndex(name))).map(({ id }) => id);
    assert.deepEqual(ids, [18, 19, 20, 21, 22, 23, 24, 25, 26], name);
  }
});

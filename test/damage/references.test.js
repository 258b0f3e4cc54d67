import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { leafChild } from "../../dist/indexes/radix/child.js";
import { fileMedium } from "../../dist/pmem/media/file.js";
import { MemoryPool } from "../support/memory-pool.js";

test("a reference that is a few bytes off shows nothing, though the item beside it was verified", async () => {
  const pool = await MemoryPool.create({ mib: 2, indexName: "wort" });
  const keys = Array.from({ length: 8 }, (_, nth) => `key${nth}`);
  const writer = pool.open();
  for (const key of keys) writer.set(key, "v".repeat(16));
  const words = new Int32Array(pool.buffer);
  const leaves = keys.map((key) => writer.store.parts.items.index.find(Slice.of(key)));
  for (const [nth, leaf] of leaves.entries()) {
    const slot = words.lastIndexOf(leafChild(leaf));
    for (const units of [-2, -1, 1, 2]) {
      words[slot] = leafChild(leaf + units);
      const cache = pool.open();
      for (const key of keys.toSpliced(nth, 1)) assert.ok(cache.get(key));
      const walk = cache.store.scanner.walk(({ key }) => assert.ok(keys.includes(key.toString())));
      assert.throws(() => Array.from(walk), DamagedPoolError);
    }
    words[slot] = leafChild(leaf);
  }
});

test("a place outside the pool is damage, with one window or with several", () => {
  for (const windows of [1, 2]) {
    const medium = fileMedium(
      Array.from({ length: windows }, () => new ArrayBuffer(64)),
      3,
    );
    const uses = [
      () => medium.load32(8, 0),
      () => medium.load32(7, 5),
      () => medium.loadDouble(8, 0),
      () => medium.store32(8, 0, 1),
      () => medium.storeDouble(7, 1, 1),
      () => medium.borrow(7, 0, 9, new Slice()),
      () => medium.borrow(1, 0, -1, new Slice()),
      () => medium.borrow(2 ** 30, 0, 1, new Slice()),
    ];
    for (const use of uses) assert.throws(use, DamagedPoolError, String(use));
    assert.equal(medium.borrow(7, 0, 8, new Slice()).length, 8);
  }
});

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { loadIndex } from "../../dist/indexes/registry.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { Geometry, Size } from "../../dist/pmem/layout.js";
import { mapShared, unmap } from "../../dist/pmem/mapping.js";
import { mediumOver } from "../../dist/pmem/media/choose.js";
import { Item, ItemKeys } from "../../dist/store/item/item.js";
import { ItemBuilder } from "../../dist/store/item/item-builder.js";
import { checkStore } from "../../dist/store/open/check.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
import { startStore } from "../../dist/store/start/start.js";
import { needs } from "../support/needs.js";
import { Random } from "../support/random.js";
import { scratchFolder, scratchPool } from "../support/scratch.js";
import { serve } from "../support/server.js";

const GIB = 2 ** 30;
const disk = fs.statfsSync(scratchFolder());
const indexKind = await loadIndex("wort");

/** Uses up the free pages below `endPage` without writing to them, as empty spans of a class that nothing here needs. */
function skipTo(heap, endPage) {
  const sizeClass = heap.classes.forLeaf(65_536);
  for (let page = heap.placement.freeRun(4); page < endPage; page = heap.placement.freeRun(4)) {
    heap.placement.avoid(0, page);
    assert.ok(heap.reserve(sizeClass, 65_536));
    heap.placement.avoid(0, 0);
  }
}

test(
  "a 6 GiB pool works past its fourth window",
  needs(disk.bavail * disk.bsize > 7 * GIB, "7 GiB of disk"),
  async (t) => {
    const pool = scratchPool();
    t.after(() => fs.rmSync(pool));
    const { file, release } = await startStore({
      path: pool,
      poolBytes: 6 * GIB,
      indexName: "wort",
      itemMaxBytes: 2 ** 20,
      bootId: "any",
    });
    // Ten megabytes short of the sixth window, so that the items below lie on both sides of its start.
    skipTo(privateHeap(file.medium, new Geometry(6 * GIB), indexKind), 5 * Size.pagesPerWindow - 640);
    file.markClean();
    release();

    const random = new Random();
    const items = Array.from({ length: 3000 }, (_, nth) => [
      `key:${nth}`,
      random.bytes(nth % 100 === 0 ? 700_000 : 200),
    ]);
    let server = await serve(t, [], { pool });
    for (const [key, value] of items) assert.equal(await server.client.set(key, value), "STORED");
    server = await server.restart("SIGKILL");
    for (const [key, value] of items) assert.ok((await server.client.get(key)) === value, key);
    assert.equal(await server.stop("SIGTERM"), 0);

    const fd = fs.openSync(pool, "r+");
    const mapping = mapShared(fd, 6 * GIB);
    const heap = privateHeap(mediumOver(mapping), new Geometry(6 * GIB), indexKind);
    assert.equal(checkStore(heap, indexKind).leaves, items.length);
    const index = indexKind.open(heap, new ItemKeys(heap.medium));
    const windows = new Set(items.map(([key]) => Math.floor((8 * index.find(Slice.of(key))) / GIB)));
    assert.ok(windows.has(4) && windows.has(5), `the items lie in windows ${[...windows]}`);
    unmap(mapping);
    fs.closeSync(fd);
  },
);

test("the format reaches 128 GiB: an item in the last page of a sparse pool is found", (t) => {
  const geometry = new Geometry(128 * GIB);
  const fd = fs.openSync(path.join(scratchFolder(), "sparse"), "w+");
  fs.ftruncateSync(fd, geometry.poolBytes);
  const mapping = mapShared(fd, geometry.poolBytes);
  t.after(() => {
    unmap(mapping);
    fs.closeSync(fd);
  });
  const medium = mediumOver(mapping);
  Heap.format(medium, geometry);
  const heap = privateHeap(medium, geometry, indexKind);
  const index = indexKind.open(heap, new ItemKeys(medium));
  heap.placement.avoid(0, geometry.pageCount - 2);
  const keys = ["a", "b"].map(Slice.of);
  for (const key of keys) {
    const sizeClass = heap.classes.forLeaf(30);
    const place = index.newPlace();
    assert.ok(index.prepare(key, place) === undefined && heap.reserve(sizeClass, 30));
    const block = heap.take(sizeClass);
    Object.assign(new ItemBuilder(), { head: Slice.of("value"), tail: key }).writeTo(medium, block, key);
    index.put(key, place, block);
  }
  const item = new Item(medium).load(index.find(keys[1]));
  assert.equal(item.value.toString(), "valueb");
  assert.equal(geometry.pageOf(item.ref), geometry.pageCount - 1);
});

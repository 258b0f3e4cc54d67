// A full, stopped pool with every kind of item; what it holds; and where each kind of its bytes lies.

import { Anchor } from "../../dist/indexes/fbr/anchor.js";
import { checkTree } from "../../dist/indexes/fbr/check.js";
import { loadIndex } from "../../dist/indexes/registry.js";
import { HeaderField } from "../../dist/pmem/header.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { Region, Size } from "../../dist/pmem/layout.js";
import { formatPool } from "../../dist/pmem/pool-file.js";
import { markClean, StateField } from "../../dist/pmem/pool-state.js";
import { nodesOf } from "../../dist/store/boxes/kind.js";
import { Item, ItemKeys } from "../../dist/store/item/item.js";
import { Root } from "../../dist/store/item/root.js";
import { privateHeap } from "../../dist/store/open/recovery.js";
import { MemoryPool, MIB } from "../support/memory-pool.js";
import { Random } from "../support/random.js";

const POOL_BYTES = 2 * MIB;
const KEYS = 700;
/** So long ago that the items which expire then are dead to a real server too. */
const PAST = 1_700_000_000;
const FAR_FUTURE = 4_000_000_000;
const ITEM_HEADER_BYTES = 16;
/** The words that any index has in its root. */
const ROOT_BYTES = 24;

export function keyFor(random, nth) {
  const fan = String.fromCharCode(0x21 + random.below(90));
  return random.pick([
    `user:${nth}`,
    `${fan}${nth}`,
    `session/${"ab".repeat(random.below(20))}/${nth}`,
    `k${fan}:${nth}`,
  ]);
}

export function boxFor(random) {
  const [x, y] = [random.below(1000), random.below(1000)];
  return [x, y, x + random.below(30), y + random.below(30)];
}

/** `items` maps each live key to its value, flags and box. `keys` has the others too: flushed, expired and deleted. */
export async function makeSample(indexName, seed) {
  const random = new Random(seed);
  const pool = new MemoryPool(new ArrayBuffer(POOL_BYTES), await loadIndex(indexName));
  const hashSeed = Buffer.from(random.bytes(16), "latin1");
  formatPool(pool.medium, { poolBytes: POOL_BYTES, indexName, hashSeed }, Heap.format);
  // A new tree of boxes would draw its first stamp at random.
  const anchor = new Anchor(privateHeap(pool.medium, pool.geometry, pool.indexKind));
  pool.medium.storeDouble(0, Region.boxRoot + 8, random.uint32() + 1);
  const cache = pool.open();
  cache.store.background.setClock(PAST);
  const { keys, items, dead } = fill(cache, random);
  markClean(pool.medium);
  const regions = regionsOf(pool, anchor);
  const expiries = new Set(regions.keys.map(([start]) => start - ITEM_HEADER_BYTES));
  return { indexName, image: Buffer.from(pool.buffer), keys, items, dead, regions, expiries };
}

function fill(cache, random) {
  const keys = Array.from({ length: KEYS }, (_, nth) => keyFor(random, nth));
  const items = new Map();
  const dead = new Map();
  const set = (key, length, exptime = 0) => {
    const item = { value: random.bytes(length), flags: random.pick([0, 0, random.uint32()]) };
    cache.set(key, item.value, { flags: item.flags, exptime, newCasId: random.chance(0.1) ? 77 : -1 });
    if (random.chance(0.3)) cache.setBox(key, Object.assign(item, { box: boxFor(random) }).box);
    return item;
  };
  for (const key of keys.slice(0, 20)) dead.set(key, set(key, 20));
  cache.flush();
  for (const key of keys.slice(20, 40)) dead.set(key, set(key, 20, 10));
  // Old versions and deleted items stay in the free blocks, with good checksums.
  const rest = keys.slice(40);
  for (const key of [...rest, ...rest.filter(() => random.chance(0.4))])
    items.set(key, set(key, random.pick([8, 20, 20, 300]), random.pick([0, FAR_FUTURE])));
  for (const key of rest.filter(() => random.chance(0.15))) items.delete(cache.delete(key) && key);
  for (let nth = 0; cache.store.gauges.usage().leafBytes < 0.5 * POOL_BYTES; nth++) {
    keys.push(`large:${nth}`);
    items.set(`large:${nth}`, set(`large:${nth}`, nth % 4 === 0 ? 70_000 : 7000));
  }
  if (cache.evictions > 0) throw new Error("the sample does not fit its pool");
  return { keys, items, dead };
}

/** By name, lists of [start, length]. */
function regionsOf({ medium, geometry, indexKind }, anchor) {
  const heap = privateHeap(medium, geometry, indexKind);
  const { metadata, classes } = heap;
  const startOf = (block) => block << geometry.unitShift;
  const pages = Array.from({ length: geometry.heapPages }, (_, nth) => geometry.firstHeapPage + nth);
  const usedClasses = classes.all.filter((sizeClass) => metadata.pagesOf(sizeClass) > 0).map(({ id }) => id);
  const rowOf = (page) => geometry.spanTable + page * Size.spanRow;
  const spans = pages.filter((page) => metadata.classAt(page) !== undefined);
  const regions = {
    header: [[Region.header, HeaderField.end]],
    state: [[StateField.mark, StateField.end - StateField.mark]],
    "index root": [[Region.indexRoot, ROOT_BYTES]],
    "box root": [
      [Region.boxRoot, 16],
      [Root.boxCount, 4],
    ],
    "store root": [
      [Root.serialCeiling, 20],
      [Root.clockHand, Root.snapshotPage + 4 - Root.clockHand],
    ],
    intents: [0, 1].map((nth) => [Region.intents + nth * Size.intent, Size.line]),
    "class counters": usedClasses.map((id) => [Region.classCounters + id * Size.classCounters, Size.classCounters]),
    "page sets": [0, 0, 0, 0, 1, 2, ...usedClasses].map((id) => [
      Region.pageSets + id * geometry.pageSetBytes,
      geometry.pageSetBytes,
    ]),
    "span rows": pages.map((page) => [rowOf(page), 12]),
    "span bitmaps": spans.map((page) => [rowOf(page) + 16, Math.ceil((metadata.classAt(page).spanBlocks + 1) / 8)]),
    "expiry hints": [[geometry.pageNotes, geometry.pageCount * Size.pageNote]],
    "index nodes": [],
    "heads of index nodes": [],
    "box nodes": [],
    "item headers": [],
    keys: [],
    values: [],
    "item boxes": [],
    anywhere: [[0, POOL_BYTES]],
  };
  const item = new Item(medium);
  indexKind.open(heap, new ItemKeys(medium)).check({
    node: (block) => {
      regions["index nodes"].push([startOf(block), heap.classOfBlock(block).blockBytes || Size.line]);
      regions["heads of index nodes"].push([startOf(block), 16]);
    },
    leaf: (block) => {
      const { key, value, box, bytes } = item.load(block);
      const [keyEnd, valueEnd] = [key.start + key.length, value.start + value.length];
      regions["item headers"].push([startOf(block), ITEM_HEADER_BYTES]);
      if (value.start > keyEnd) regions["item headers"].push([keyEnd, value.start - keyEnd]);
      regions.keys.push([key.start, key.length]);
      regions.values.push([value.start, value.length]);
      if (box) regions["item boxes"].push([valueEnd, startOf(block) + bytes - valueEnd]);
    },
  });
  const nodes = nodesOf(heap, anchor);
  const { rectangles, bytes } = nodes.layout;
  const node = (block) => regions["box nodes"].push(...[32, rectangles, bytes].map((end) => [startOf(block), end]));
  checkTree(nodes, { node, entry: () => {} });
  return regions;
}

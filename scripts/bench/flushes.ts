import { randomBytes } from "node:crypto";
import type { Leaves } from "../../indexes/index.js";
import { loadIndex, RECOMMENDED_NAMES } from "../../indexes/registry.js";
import { Bytes, Slice, sharedLength } from "../../pmem/bytes.js";
import { invariant } from "../../pmem/errors.js";
import { Heap } from "../../pmem/heap/heap.js";
import { usageOf } from "../../pmem/heap/usage.js";
import { Geometry, Region, Size } from "../../pmem/layout.js";
import { EmulatedMedium } from "../../pmem/media/emulated.js";
import { fileMedium } from "../../pmem/media/file.js";
import { formatPool } from "../../pmem/pool-file.js";
import { type Length, MIB, type Ref } from "../../pmem/units.js";
import { privateHeap } from "../../store/recovery.js";
import { type BenchOptions, type Report, whole } from "./report.js";
import { scramble } from "./workload.js";

const KEY_BYTES: Length = 8;
/** A key and a pointer to its value, as in the papers. */
const LEAF_BYTES: Length = 16;
const CLUSTER_KEYS = 64;
const KEYS_MAX = 4_000_000;

/** The WORT paper's three sets of 64-bit integers, as their high and low halves. */
const KEY_SETS: Record<string, (nth: number) => [number, number]> = {
  dense: (nth) => [0, nth + 1],
  sparse: (nth) => [scramble(nth, 1), scramble(nth, 2)],
  clustered: (nth) => {
    const cluster = Math.floor(nth / CLUSTER_KEYS);
    return [scramble(cluster, 1), (scramble(cluster, 2) & -CLUSTER_KEYS) + (nth % CLUSTER_KEYS)];
  },
};

/** Counts the allocator's lines apart: all of its records lie between the roots and the heap. */
class Accountant extends EmulatedMedium {
  allocatorLines: number = 0;
  heapStart: number = 0;

  protected override flushRange(position: number, length: Length): void {
    const before = this.flushedLines;
    super.flushRange(position, length);
    if (position >= Region.intents && position < this.heapStart) this.allocatorLines += this.flushedLines - before;
  }
}

function shuffledNumbers(count: number): Int32Array {
  const order = Int32Array.from({ length: count }, (_, nth) => nth);
  for (let nth = count - 1; nth > 0; nth--) {
    const other = scramble(nth, 3) % (nth + 1);
    [order[nth], order[other]] = [order[other], order[nth]];
  }
  return order;
}

/** Per insertion: the index's flushed lines, the allocator's, fences, and bytes of index. */
async function measure(indexName: string, keyAt: (nth: number) => [number, number], count: number): Promise<number[]> {
  const geometry = new Geometry((4 + Math.ceil((count * 160) / MIB)) * MIB);
  const file = fileMedium([new ArrayBuffer(geometry.poolBytes)], geometry.unitShift);
  formatPool(file, { poolBytes: geometry.poolBytes, indexName, hashSeed: randomBytes(16) }, Heap.format);
  const medium = new Accountant(file, geometry.unitShift, { readNs: 0, writeNs: 0 });
  medium.heapStart = geometry.firstHeapPage * Size.page;
  const kind = await loadIndex(indexName);
  const heap = privateHeap(medium, geometry, kind);
  const stored = new Slice();
  const leaves: Leaves = {
    keyOf: (leaf: Ref, slice: Slice): Slice => medium.borrow(leaf, 0, KEY_BYTES, slice),
    hasKey: (leaf: Ref, key: Slice): boolean =>
      sharedLength(leaves.keyOf(leaf, stored).bytes, stored.start, key.bytes, key.start, KEY_BYTES) === KEY_BYTES,
  };
  const index = kind.open(heap, leaves);
  const leafClass = heap.classes.forLeaf(LEAF_BYTES);
  const key = new Slice().point(Bytes.allocate(LEAF_BYTES), 0, KEY_BYTES);
  for (const nth of shuffledNumbers(count)) {
    for (const [half, bits] of keyAt(nth).entries()) key.bytes.view.setInt32(4 * half, bits);
    invariant(
      !index.prepare(key) && heap.reserve(leafClass, LEAF_BYTES) && !index.locate(key),
      "a key found no room, or repeats",
    );
    const leaf = heap.take(leafClass);
    medium.storeBytes(leaf, 0, key.bytes, 0, LEAF_BYTES);
    medium.flush(leaf, 0, LEAF_BYTES);
    index.put(key, leaf);
  }
  const totals = [
    medium.flushedLines - medium.allocatorLines,
    medium.allocatorLines,
    medium.fences,
    usageOf(heap.ledger).nodeBytes,
  ];
  return totals.map((total) => total / count);
}

/** Flushed lines for an insertion, counted as the WORT paper counts them: the leaf, but not the allocator. */
export async function flushes({ keys }: BenchOptions): Promise<Report> {
  const count = Math.min(keys, KEYS_MAX);
  const rows = [["Index", "Lines: dense", "sparse", "clustered", "Allocator's flushes", "Fences", "Index bytes a key"]];
  for (const name of RECOMMENDED_NAMES) {
    const results: number[][] = [];
    for (const keyAt of Object.values(KEY_SETS)) results.push(await measure(name, keyAt, count));
    const [[, allocatorLines, fences]] = results;
    const figures = [...results.map(([lines]) => lines), allocatorLines, fences].map((figure) => figure.toFixed(2));
    rows.push([name, ...figures, results.map((result) => whole(result[3])).join(", ")]);
  }
  const method = `${whole(count)} keys of 8 bytes in random order. The allocator's flushes and the fences are for the dense keys.`;
  return { method, rows };
}

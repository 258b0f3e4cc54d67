/** The paper's figure 10: range queries, on sparse keys. */

import type { Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import type { Ref } from "../../../base/units.js";
import { loadIndex } from "../../../indexes/registry.js";
import { Size } from "../../../pmem/layout.js";
import { type Experiment, type Finding, formatNumber, grid, type Result, type Scale } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { randomUint32 } from "../harness/random.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys } from "./operations.js";
import { PlainBTree } from "./plain-b-tree.js";
import { ALL_TREES, type OfIndex, PLAIN_B_TREE, RADIX_TREES, ratios, shareOf } from "./trees.js";

/** Each is also the name of a figure: the nanoseconds per key in a range of that width. */
type Width = "short" | "long";
/** Reads the values of `count` keys in order. */
type Scan = (from: Slice, count: number, visit: (value: number) => void) => void;

/** The paper's 0.001% and 0.01% of 128 million keys. */
const PAPERS_KEYS: Record<Width, number> = { short: 1280, long: 12_800 };
const WIDTHS: readonly Width[] = ["short", "long"];
const KEYS_SHARE = 0.25;
/** The queries of one width together visit this share of the tree. */
const VISITED_SHARE = 0.4;
const PAPERS_SLOWDOWNS: Record<string, string> = {
  [PLAIN_B_TREE]: "over 5.8×, 6.4×",
  wbtree: "4.8×, 5.3×",
  nvtree: "1.8×, 1.8×",
  fptree: "3.0×, 2.8×",
};

/** Both widths shrink by the same factor if the long range would be more than a tenth of the tree. */
function keysIn(width: Width, scale: Scale): number {
  return Math.ceil(PAPERS_KEYS[width] * Math.min(1, shareOf(scale, KEYS_SHARE) / 10 / PAPERS_KEYS.long));
}

/** The plain tree's values are in blocks of the pool, so that fetching them costs as much as in the other trees. */
function plainScan({ medium, geometry }: PoolMemory, keys: Keys): Scan {
  const leafOf = (nth: number): Ref => (nth * Math.max(1, Size.blockMin >> geometry.unitShift)) as Ref;
  for (let nth = 0; nth < keys.count; nth++) medium.store32(leafOf(nth), 0, nth);
  const tree = new PlainBTree(keys.count);
  insertKeys(tree, keys);
  return (from, count, visit) => tree.scan(from, count, (nth) => visit(medium.load32(leafOf(nth), 0)));
}

function indexScan(standalone: StandaloneIndex, keys: Keys): Scan {
  insertKeys(standalone, keys);
  return (from, count, visit) =>
    standalone.index.scan(from.toBuffer(), count, (leaf) => visit(standalone.valueIn(leaf)));
}

/** The values in the order of their keys. Sparse keys differ in their high halves, so those decide it. */
function sortedValues(keys: Keys): Int32Array {
  const pairs = new BigUint64Array(keys.count);
  const view = new DataView(pairs.buffer);
  for (let nth = 0; nth < keys.count; nth++) {
    const { bytes, start } = keys.at(nth);
    view.setInt32(8 * nth, nth, true);
    view.setInt32(8 * nth + 4, bytes.view.getInt32(start), true);
  }
  pairs.sort();
  return new Int32Array(keys.count).map((_, rank) => view.getInt32(8 * rank, true));
}

function slowdownAgainst(results: readonly Result<OfIndex, Width>[], index: string): Finding {
  const mean = (width: Width): number =>
    ratios(results, RADIX_TREES, [index], (each) => each[width]).reduce((sum, each) => sum + each) / RADIX_TREES.length;
  return {
    claim: `Radix trees take longer over a short and a long range than ${index === PLAIN_B_TREE ? `a ${index}` : `\`${index}\``}`,
    paper: PAPERS_SLOWDOWNS[index],
    ours: WIDTHS.map((width) => `${formatNumber(mean(width))}×`).join(", "),
  };
}

export const experiment: Experiment<OfIndex, Width> = {
  cases: () => grid({ index: [PLAIN_B_TREE, ...ALL_TREES] }),
  needs(scale) {
    const count = shareOf(scale, KEYS_SHARE);
    return { memoryBytes: standaloneNeeds(count).memoryBytes + PlainBTree.bytesMax(count) };
  },

  async trial({ index }, scale) {
    const keys = new Keys(shareOf(scale, KEYS_SHARE), "sparse", scale.seed);
    const sorted = sortedValues(keys);
    const memory = PoolMemory.allocate(poolBytesFor(keys.count));
    const scan =
      index === PLAIN_B_TREE
        ? plainScan(memory, keys)
        : indexScan(StandaloneIndex.empty(memory, await loadIndex(index), scale.seed), keys);
    let rank = 0;
    const check = (value: number): void => invariant(value === sorted[rank++], "a range has the wrong key");
    const measure = (count: number, seed: number): number =>
      nanosecondsEach(Math.ceil((VISITED_SHARE * keys.count) / count), (nth) => {
        const first = randomUint32(nth, seed) % (keys.count - count);
        rank = first;
        scan(keys.at(sorted[first]), count, check);
        invariant(rank === first + count, "a range has the wrong length");
      }) / count;
    const [short, long] = WIDTHS.map((width) => keysIn(width, scale));
    measure(short, scale.seed);
    return { short: measure(short, scale.seed + 1), long: measure(long, scale.seed + 2) };
  },

  present: (results, scale) => ({
    plots: [
      {
        title: "Range queries",
        kind: "bars",
        x: { label: "Keys in the range" },
        y: { label: "Time per key (ns)" },
        points: WIDTHS.flatMap((width) =>
          results.map((each) => ({
            series: each.index,
            x: keysIn(width, scale).toLocaleString("en-US"),
            y: each[width],
          })),
        ),
      },
    ],
    findings: Object.keys(PAPERS_SLOWDOWNS).map((index) => slowdownAgainst(results, index)),
  }),
};

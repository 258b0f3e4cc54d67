/** The paper's figure 7, and the left of its figure 9: insertion and search with nothing emulated. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, formatRange, grid, type Result } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach, warmedUp } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches } from "./operations.js";
import {
  ALL_TREES,
  among,
  barsByKeys,
  bTreesOverRadix,
  type Case,
  distributionsAt,
  RADIX_TREES,
  ratios,
  shareOf,
} from "./trees.js";

type Figure = "insertNs" | "searchNs";

const KEYS_SHARE = 0.5;

const insertNs = (result: Result<Case, Figure>): number => result.insertNs;
const searchNs = (result: Result<Case, Figure>): number => result.searchNs;

/** For each radix tree, its time on clustered keys over its time on each other set. */
function clusteredSlowdowns(results: readonly Result<Case, Figure>[]): number[] {
  return among(results, RADIX_TREES)
    .filter(({ distribution }) => distribution === "clustered")
    .flatMap((clustered) =>
      among(results, [clustered.index])
        .filter((other) => other !== clustered)
        .map((other) => clustered.insertNs / other.insertNs),
    );
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: ALL_TREES }),
  needs: (scale) => standaloneNeeds(shareOf(scale, KEYS_SHARE)),

  async trial({ index, distribution }, scale) {
    const [total, seed] = [shareOf(scale, KEYS_SHARE), scale.seed];
    const kind = await loadIndex(index);
    const memory = PoolMemory.allocate(poolBytesFor(total));
    return warmedUp(total, (count) => {
      const keys = new Keys(count, distribution, seed);
      const searches = new Searches(keys, seed);
      const standalone = StandaloneIndex.empty(memory, kind, seed);
      return {
        insertNs: nanosecondsEach(1, () => insertKeys(standalone, keys)) / count,
        searchNs: nanosecondsEach(1, () => searches.run(standalone)) / searches.count,
      };
    });
  },

  present(results) {
    const slowdowns = clusteredSlowdowns(results);
    return {
      plots: [
        barsByKeys(results, "Insertion and search in DRAM", "Time per key (ns)", {
          insert: insertNs,
          search: searchNs,
        }),
      ],
      findings: [
        {
          claim: "Radix trees insert faster (a B-tree's time over theirs)",
          paper: "than wB+Tree and NVTree; FPTree sometimes wins",
          ours: bTreesOverRadix(results, insertNs),
        },
        {
          claim: "Clustered keys slow a radix tree's insertions",
          paper: "about 1.5× the time of the other sets",
          ours: slowdowns.length > 0 ? `${formatRange(slowdowns)}×` : "no other set was run",
        },
        {
          claim: "Radix trees search faster (a B-tree's time over theirs)",
          paper: "always",
          ours: bTreesOverRadix(results, searchNs),
        },
        {
          claim: "ART+CoW searches fastest (the other radix trees' time over its)",
          paper: "always",
          ours: ["wort", "woart"]
            .map((index) => `${index} ${formatRange(ratios(results, [index], ["art-cow"], searchNs))}×`)
            .join("; "),
        },
      ],
    };
  },
};

/** Not in the paper, which only warns of it: the time to recover after a crash, by the size of the tree. */
import { loadIndex } from "../../../indexes/registry.js";
import { recoverStore } from "../../../store/open/recovery.js";
import { median } from "../../bench/report.js";
import { type Experiment, formatRange, grid, pick } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { nanosecondsEach, warmedUp } from "../harness/measure.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches } from "./operations.js";
import { type OfIndex, PAPERS_TREES, RADIX_TREES, shareOf } from "./trees.js";

/** Milliseconds, with this share of the keys. */
type Figure = `${number}`;

const KEYS_SHARE = 0.5;
const SHARES: readonly number[] = [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1];
/** Recoveries at each size. A single one is so short that the compiler or the scheduler could dominate its time. */
const RECOVERIES = 15;

export const experiment: Experiment<OfIndex, Figure> = {
  cases: () => grid({ index: PAPERS_TREES }),
  needs: (scale) => standaloneNeeds(shareOf(scale, KEYS_SHARE)),

  async trial({ index }, scale) {
    const [total, seed] = [shareOf(scale, KEYS_SHARE), scale.seed];
    const kind = await loadIndex(index);
    const memory = PoolMemory.allocate(poolBytesFor(total));
    return warmedUp(total, (count) => {
      const keys = new Keys(count, "sparse", seed);
      const figures: Record<Figure, number> = {};
      let standalone = StandaloneIndex.empty(memory, kind, seed);
      let inserted = 0;
      for (const share of SHARES) {
        const size = Math.ceil(share * count);
        insertKeys(standalone, keys, inserted, size);
        inserted = size;
        // As after a kill, nothing is kept but the pool.
        standalone = new StandaloneIndex(memory, kind);
        const recover = (): number => nanosecondsEach(1, () => recoverStore(standalone.heap, kind)) / 1e6;
        figures[`${share}`] = median(Array.from({ length: RECOVERIES }, recover));
        new Searches(keys, seed, size).run(standalone);
      }
      return figures;
    });
  },

  present(results, scale) {
    const keys = shareOf(scale, KEYS_SHARE);
    const ends = (indexes: readonly string[]): string =>
      [SHARES[0], 1]
        .map((share) => formatRange(indexes.map((index) => pick(results, { index })[`${share}`])))
        .join(", then ");
    const points = results.flatMap((each) =>
      SHARES.map((share) => ({ series: each.index, x: Math.ceil(share * keys), y: each[`${share}`] })),
    );
    return {
      plots: [
        {
          title: "Recovery",
          kind: "lines",
          x: { label: "Keys in the tree", isLog: true },
          y: { label: "Time (ms)", isLog: true },
          points,
        },
      ],
      findings: [
        {
          claim: "NVTree and FPTree rebuild their inner nodes (ms at a sixteenth of the keys, then at all)",
          paper: "no figure",
          ours: `nvtree ${ends(["nvtree"])}; fptree ${ends(["fptree"])}`,
        },
        {
          claim: "The other trees rebuild nothing (the same)",
          paper: "no figure",
          ours: ends([...RADIX_TREES, "wbtree"]),
        },
      ],
    };
  },
};

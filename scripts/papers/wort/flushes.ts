/**
 * Column (b) of the paper's table 1, for the radix trees alone. It emulates little, so that it can run at the paper's
 * size.
 */
import { loadIndex } from "../../../indexes/registry.js";
import type { Medium } from "../../../pmem/medium.js";
import { type Experiment, formatNumber, grid } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches } from "./operations.js";
import { among, barsByKeys, type Case, distributionsAt, RADIX_TREES } from "./trees.js";

type Figure = "indexLines" | "allocatorLines";

const PAPERS_LINES: Record<string, string> = {
  wort: "2.2, 2.4, 2.3",
  woart: "2.4, 3.5, 3.7",
  "art-cow": "2.4, 3.8, 3.9",
};

/** Only flushes go through the counter. Loads and stores go straight to memory, with no cache model. */
function flushingTo(counter: Medium, bare: Medium): Medium {
  return Object.assign(Object.create(bare), { flush: counter.flush.bind(counter) });
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: RADIX_TREES }),
  needs: ({ keys }) => standaloneNeeds(keys),

  async trial({ index, distribution }, { keys: count, seed }) {
    const memory = PoolMemory.allocate(poolBytesFor(count));
    const counter = memory.counting();
    const standalone = StandaloneIndex.empty(memory, await loadIndex(index), seed, flushingTo(counter, memory.medium));
    const keys = new Keys(count, distribution, seed);
    insertKeys(standalone, keys);
    new Searches(keys, seed).run(standalone);
    return { indexLines: counter.indexLines / count, allocatorLines: counter.allocatorLines / count };
  },

  present: (results, { keys }) => ({
    plots: [
      barsByKeys(
        results,
        `Flushes of the radix trees, at ${keys.toLocaleString("en-US")} keys`,
        "Cache lines per insert",
        {
          "the index and the leaf": (each) => each.indexLines,
          "the allocator": (each) => each.allocatorLines,
        },
      ),
    ],
    findings: RADIX_TREES.map((index) => ({
      claim: `Lines that \`${index}\` flushes for an insertion`,
      paper: PAPERS_LINES[index],
      ours: among(results, [index])
        .map((each) => formatNumber(each.indexLines))
        .join(", "),
    })),
  }),
};

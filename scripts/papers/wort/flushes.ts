/** Column (b) of the paper's table 1, for the radix trees alone. It is lean, so that it can run at the paper's size. */
import { loadIndex } from "../../../indexes/registry.js";
import type { Medium } from "../../../pmem/medium.js";
import { type Experiment, figure, grid } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { Memory, poolBytesFor, Workbench, workbenchNeeds } from "../harness/workbench.js";
import { insertKeys, Searches } from "./load.js";
import { among, barsByKeys, type Case, distributionsAt, RADIX_TREES } from "./trees.js";

type Figure = "indexLines" | "allocatorLines";

const PAPERS_LINES: Record<string, string> = {
  wort: "2.2, 2.4, 2.3",
  woart: "2.4, 3.5, 3.7",
  "art-cow": "2.4, 3.8, 3.9",
};

/** Only the flushes go through the counter. Loads and stores stay bare, and model no cache. */
function flushingTo(counter: Medium, bare: Medium): Medium {
  return Object.assign(Object.create(bare), { flush: counter.flush.bind(counter) });
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: RADIX_TREES }),
  needs: ({ keys }) => workbenchNeeds(keys),

  async trial({ index, distribution }, { keys: count, seed }) {
    const memory = Memory.allocate(poolBytesFor(count));
    const counter = memory.counting();
    const bench = Workbench.empty(memory, await loadIndex(index), seed, flushingTo(counter, memory.medium));
    const keys = new Keys(count, distribution, seed);
    insertKeys(bench, keys);
    new Searches(keys, seed).run(bench);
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
        .map((each) => figure(each.indexLines))
        .join(", "),
    })),
  }),
};

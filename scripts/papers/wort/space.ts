/** The thesis's figure 5.5: the space that the nodes take. */

import type { Length } from "../../../base/units.js";
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, formatRange, grid, type Result } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches, type Tree } from "./operations.js";
import { PlainBTree } from "./plain-b-tree.js";
import { PlainRadixTree } from "./plain-radix-tree.js";
import {
  ALL_TREES,
  barsByKeys,
  byFamily,
  byIndex,
  type Case,
  distributionsAt,
  PLAIN_B_TREE,
  PLAIN_RADIX_TREE,
  ratios,
  shareOf,
} from "./trees.js";

type Figure = "bytesPerKey";

const KEYS_SHARE = 0.25;

const bytesPerKey = (result: Result<Case, Figure>): number => result.bytesPerKey;

async function emptyTree(index: string, keys: number, seed: number): Promise<Tree & { readonly indexBytes: Length }> {
  if (index === PLAIN_RADIX_TREE) return new PlainRadixTree(keys);
  if (index === PLAIN_B_TREE) return new PlainBTree(keys);
  return StandaloneIndex.empty(PoolMemory.allocate(poolBytesFor(keys)), await loadIndex(index), seed);
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: (scale) =>
    grid({ distribution: distributionsAt(scale), index: [PLAIN_B_TREE, PLAIN_RADIX_TREE, ...ALL_TREES] }),
  needs(scale) {
    const count = shareOf(scale, KEYS_SHARE);
    return standaloneNeeds(count, PlainRadixTree.bytesMax(count) / count);
  },

  async trial({ index, distribution }, scale) {
    const keys = new Keys(shareOf(scale, KEYS_SHARE), distribution, scale.seed);
    const tree = await emptyTree(index, keys.count, scale.seed);
    insertKeys(tree, keys);
    new Searches(keys, scale.seed).run(tree);
    return { bytesPerKey: tree.indexBytes / keys.count };
  },

  present(results) {
    const plot = barsByKeys(results, "Space for the nodes", "Bytes per key", { bytesPerKey });
    return {
      plots: [{ ...plot, y: { ...plot.y, isLog: true } }],
      findings: [
        {
          claim: "Path compression saves a radix tree's space on sparse keys (bytes for each key)",
          paper: "without it, far more than on the other sets",
          ours: byIndex(results, [PLAIN_RADIX_TREE, "wort", "woart"], bytesPerKey),
        },
        {
          claim: "WOART and ART+CoW take the same space",
          paper: "almost",
          ours: `${formatRange(ratios(results, ["art-cow"], ["woart"], bytesPerKey))}×`,
        },
        {
          claim: "Radix trees take more space than B-trees (bytes for each key)",
          paper: "in general",
          ours: `${byFamily(results, bytesPerKey)}; ${byIndex(results, [PLAIN_B_TREE], bytesPerKey)}`,
        },
      ],
    };
  },
};

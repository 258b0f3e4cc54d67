/** The paper's table 1: flushes, cache misses and depth. */
import type { Shape } from "../../../indexes/index.js";
import { loadIndex } from "../../../indexes/registry.js";
import { Size } from "../../../pmem/layout.js";
import { type Experiment, grid, type Result } from "../harness/experiment.js";
import { Keys } from "../harness/keys.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex, standaloneNeeds } from "../harness/standalone-index.js";
import { insertKeys, Searches } from "./operations.js";
import { cacheLinesFor, ScaledMedium } from "./scaled-medium.js";
import {
  ALL_TREES,
  among,
  B_TREES,
  barsByKeys,
  byFamily,
  byIndex,
  type Case,
  distributionsAt,
  PAPERS_TREES,
  shareOf,
} from "./trees.js";

type Figure = "indexLines" | "allocatorLines" | "insertMisses" | "searchMisses" | "depth";

const KEYS_SHARE = 0.25;

function figureNamed(name: Figure): (result: Result<Case, Figure>) => number {
  return (result) => result[name];
}

/** The mean number of nodes on the way to a key. CANRT's check gives only the maximum, so its depth is not plotted. */
function depthOf(shape: Shape): number {
  return "leafDepthSum" in shape ? shape.leafDepthSum / shape.leaves : shape.height;
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: (scale) => grid({ distribution: distributionsAt(scale), index: ALL_TREES }),
  needs: (scale) => standaloneNeeds(shareOf(scale, KEYS_SHARE)),

  async trial({ index, distribution }, scale) {
    const [count, seed] = [shareOf(scale, KEYS_SHARE), scale.seed];
    const memory = PoolMemory.allocate(poolBytesFor(count));
    const medium = new ScaledMedium(memory, count);
    const standalone = StandaloneIndex.empty(memory, await loadIndex(index), seed, medium);
    const keys = new Keys(count, distribution, seed);
    const searches = new Searches(keys, seed);
    insertKeys(standalone, keys);
    const insertMisses = medium.misses;
    searches.run(standalone);
    return {
      indexLines: medium.indexLines / count,
      allocatorLines: medium.allocatorLines / count,
      insertMisses: insertMisses / count,
      searchMisses: (medium.misses - insertMisses) / searches.count,
      depth: depthOf(standalone.check(count)),
    };
  },

  present(results, scale) {
    const cacheKib = (cacheLinesFor(shareOf(scale, KEYS_SHARE)) * Size.line) / 1024;
    const flushes = {
      "the index and the leaf": figureNamed("indexLines"),
      "the allocator": figureNamed("allocatorLines"),
    };
    const misses = { insert: figureNamed("insertMisses"), search: figureNamed("searchMisses") };
    return {
      plots: [
        { name: "flushes", ...barsByKeys(results, "Flushes", "Cache lines per insert", flushes) },
        {
          name: "misses",
          ...barsByKeys(results, `Misses of a modelled cache of ${cacheKib} KiB`, "Misses per key", misses),
        },
        {
          name: "depth",
          ...barsByKeys(among(results, PAPERS_TREES), "Leaf depth", "Nodes on the way to a key (mean)", {
            depth: figureNamed("depth"),
          }),
        },
      ],
      findings: [
        {
          claim: "Lines that the B-trees flush for an insertion",
          paper: "wB+Tree 6.0; NVTree 3.3; FPTree 4.8",
          ours: byIndex(results, B_TREES, figureNamed("indexLines")),
        },
        {
          claim: "Radix trees flush fewer lines",
          paper: "radix trees 2.2 to 3.9; B-trees 3.3 to 6.0",
          ours: byFamily(results, figureNamed("indexLines")),
        },
        {
          claim: "Lines that the allocator flushes besides",
          paper: "left out",
          ours: byFamily(results, figureNamed("allocatorLines")),
        },
        {
          claim: "Radix trees miss the cache less in an insertion",
          paper: "radix trees 5.0 to 17.0; B-trees 6.8 to 35.6",
          ours: byFamily(results, figureNamed("insertMisses")),
        },
        {
          claim: "Radix trees miss the cache less in a search",
          paper: "radix trees 3.8 to 11.5; B-trees 13.9 to 33.5",
          ours: byFamily(results, figureNamed("searchMisses")),
        },
        {
          claim: "Radix trees are deeper, and WORT most",
          paper: "WORT 7.0 to 8.2; WOART and ART+CoW 4.0 to 4.2; B-trees 3 to 4",
          ours: byIndex(results, PAPERS_TREES, figureNamed("depth")),
        },
      ],
    };
  },
};

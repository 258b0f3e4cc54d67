/**
 * Benchmark: cache lines flushed for an insertion, counted as in the WORT paper: with the leaf, but without the
 * allocator.
 */
import { loadIndex, RECOMMENDED_NAMES } from "../../indexes/registry.js";
import { DISTRIBUTIONS, Keys } from "../papers/harness/keys.js";
import { PoolMemory } from "../papers/harness/pool-memory.js";
import { poolBytesFor, StandaloneIndex } from "../papers/harness/standalone-index.js";
import { type BenchOptions, type Report, whole } from "./report.js";

const KEYS_MAX = 4_000_000;
const SEED = 1;

/** Per insertion: the index's flushed lines, the allocator's, fences, and bytes of index. */
async function measure(memory: PoolMemory, indexName: string, keys: Keys): Promise<number[]> {
  const medium = memory.counting();
  const standalone = StandaloneIndex.empty(memory, await loadIndex(indexName), SEED, medium);
  for (let nth = 0; nth < keys.count; nth++) standalone.insert(keys.at(nth), nth);
  return [medium.indexLines, medium.allocatorLines, medium.fences, standalone.indexBytes].map(
    (total) => total / keys.count,
  );
}

export async function flushes({ keys }: BenchOptions): Promise<Report> {
  const count = Math.min(keys, KEYS_MAX);
  const memory = PoolMemory.allocate(poolBytesFor(count));
  const keySets = DISTRIBUTIONS.map((distribution) => new Keys(count, distribution, SEED));
  const rows = [["Index", "Lines: dense", "sparse", "clustered", "Allocator's flushes", "Fences", "Index bytes a key"]];
  for (const name of RECOMMENDED_NAMES) {
    const results: number[][] = [];
    for (const keys of keySets) results.push(await measure(memory, name, keys));
    const [[, allocatorLines, fences]] = results;
    const figures = [...results.map(([lines]) => lines), allocatorLines, fences].map((figure) => figure.toFixed(2));
    rows.push([name, ...figures, results.map((result) => whole(result[3])).join(", ")]);
  }
  const method = `${whole(count)} keys of 8 bytes in random order. The allocator's flushes and the fences are for the dense keys.`;
  return { method, rows };
}

import { BASELINE_NAMES, INDEX_NAMES, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { SEED } from "./random.js";

/** `BASELINES=all npm test` tests the baselines as fully as the recommended indexes. */
const RUNS_ALL = process.env.BASELINES === "all";

export const BTREE_NAMES = BASELINE_NAMES.filter((name) => name.endsWith("tree"));
const TABLE_NAMES = BASELINE_NAMES.filter((name) => !BTREE_NAMES.includes(name));

/**
 * The recommended indexes, one B-tree and one static hash table. The baselines of a family share most of their code, so
 * they take turns in the slower tests, each of which has its own `turn`.
 */
export function sampledNames(turn) {
  if (RUNS_ALL) return INDEX_NAMES;
  return [...RECOMMENDED_NAMES, ...[BTREE_NAMES, TABLE_NAMES].map((names) => names[(SEED + turn) % names.length])];
}

/** A baseline gets a quarter of a long run. */
export function roundsFor(indexName, rounds) {
  return RUNS_ALL || RECOMMENDED_NAMES.includes(indexName) ? rounds : Math.ceil(rounds / 4);
}

import { BASELINE_NAMES, DEFAULT_INDEX, INDEX_NAMES, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { SEED } from "./random.js";
import { IS_FULL_RUN, rounds } from "./rounds.js";

/** `BASELINES=all` tests every index, and the baselines as fully as the recommended ones. */
const RUNS_ALL = process.env.BASELINES === "all";

export const BTREE_NAMES = BASELINE_NAMES.filter((name) => name.endsWith("tree"));
const TABLE_NAMES = BASELINE_NAMES.filter((name) => !BTREE_NAMES.includes(name));
const OTHER_NAMES = RECOMMENDED_NAMES.filter((name) => name !== DEFAULT_INDEX);

/**
 * The indexes for one of the slower tests, each of which has its own `turn`. A full run has the recommended indexes,
 * one B-tree and one static hash table, since the baselines of a family share most of their code. A short run has the
 * default index and one other.
 */
export function sampledNames(turn) {
  if (RUNS_ALL) return INDEX_NAMES;
  const oneOf = (names) => names[(SEED + turn) % names.length];
  if (!IS_FULL_RUN) return [DEFAULT_INDEX, oneOf(OTHER_NAMES)];
  return [...RECOMMENDED_NAMES, oneOf(BTREE_NAMES), oneOf(TABLE_NAMES)];
}

/** A baseline gets a quarter of the rounds. */
export function roundsFor(indexName, inFullRun) {
  return rounds(RUNS_ALL || RECOMMENDED_NAMES.includes(indexName) ? inFullRun : inFullRun / 4);
}

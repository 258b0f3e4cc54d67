import { BASELINE_NAMES, INDEX_NAMES, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { SEED } from "./random.js";

export const BTREE_NAMES = BASELINE_NAMES.filter((name) => name.endsWith("tree"));
const TABLE_NAMES = BASELINE_NAMES.filter((name) => !BTREE_NAMES.includes(name));

/**
 * The recommended indexes, one B-tree and one static hash table. The baselines of a family share most of their code, so
 * they take turns in the slower tests, each of which has its own `turn`. `BASELINES=all npm test` runs them all.
 */
export function sampledNames(turn) {
  if (process.env.BASELINES === "all") return INDEX_NAMES;
  return [...RECOMMENDED_NAMES, ...[BTREE_NAMES, TABLE_NAMES].map((names) => names[(SEED + turn) % names.length])];
}

/** The list of all indexes, by the name that `--index` takes. A new index is added here. */
import { OperatorError, quote } from "../base/errors.js";
import type { IndexKind } from "./index.js";

/** Only the index in use is loaded. A name is stored in the pool's header, and has at most 16 bytes. */
type Loaders = ReadonlyMap<string, () => Promise<IndexKind>>;

const RECOMMENDED: Loaders = new Map([
  ["wort", async () => (await import("./wort/wort.js")).wort],
  ["woart", async () => (await import("./art/woart.js")).woart],
  ["art-cow", async () => (await import("./art/art-cow.js")).artCow],
  ["cceh", async () => (await import("./cceh/cceh.js")).ccehKind("lazy")],
  ["cceh-cow", async () => (await import("./cceh/cceh.js")).ccehKind("copy")],
  ["canrt", async () => (await import("./canrt/canrt.js")).canrtKind()],
]);

/** The indexes that the papers compare themselves with. They are complete, but are meant for the experiments. */
const BASELINES: Loaders = new Map([
  // From the WORT paper.
  ["wbtree", async () => (await import("./baselines/btree/wbtree.js")).wbtree],
  ["nvtree", async () => (await import("./baselines/btree/nvtree.js")).nvtree],
  ["fptree", async () => (await import("./baselines/btree/fptree.js")).fptree],
  // From the CCEH paper.
  ["level", async () => (await import("./baselines/hash/level.js")).level],
  ["path", async () => (await import("./baselines/hash/path.js")).path],
  ["cuckoo", async () => (await import("./baselines/hash/cuckoo.js")).cuckoo],
  ["linear", async () => (await import("./baselines/hash/linear.js")).linear],
]);

export const RECOMMENDED_NAMES: readonly string[] = [...RECOMMENDED.keys()];
export const BASELINE_NAMES: readonly string[] = [...BASELINES.keys()];
export const INDEX_NAMES: readonly string[] = [...RECOMMENDED_NAMES, ...BASELINE_NAMES];
export const DEFAULT_INDEX = "canrt";

export function loadIndex(name: string): Promise<IndexKind> {
  const load = RECOMMENDED.get(name) ?? BASELINES.get(name);
  if (load === undefined) {
    throw new OperatorError(
      `this release has no index named ${quote(name)}`,
      `upgrade stillcached, or use a pool with one of: ${INDEX_NAMES.join(", ")}`,
    );
  }
  return load();
}

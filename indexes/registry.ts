import { OperatorError, quote } from "../pmem/errors.js";
import type { IndexKind } from "./index.js";

/** Only the index in use is loaded. A name is stored in the pool's header, and has at most 16 bytes. */
const KINDS: ReadonlyMap<string, () => Promise<IndexKind>> = new Map([
  ["wort", async () => (await import("./wort/wort.js")).wort],
  ["woart", async () => (await import("./art/woart.js")).woart],
  ["art-cow", async () => (await import("./art/art-cow.js")).artCow],
  ["cceh", async () => (await import("./cceh/cceh.js")).ccehKind("lazy")],
  ["cceh-cow", async () => (await import("./cceh/cceh.js")).ccehKind("copy")],
  ["canrt", async () => (await import("./canrt/canrt.js")).canrtKind()],
]);

export const INDEX_NAMES: readonly string[] = [...KINDS.keys()];
export const DEFAULT_INDEX = "wort";

export function loadIndex(name: string): Promise<IndexKind> {
  const load = KINDS.get(name);
  if (load === undefined) {
    throw new OperatorError(
      `this release has no index named ${quote(name)}`,
      `upgrade stillcached, or use a pool with one of: ${INDEX_NAMES.join(", ")}`,
    );
  }
  return load();
}

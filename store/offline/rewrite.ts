/** Replaces a pool with a copy that has another size or another index, or with an empty pool. */
import { OperatorError, quote } from "../../base/errors.js";
import { BASE, MIB } from "../../base/units.js";
import type { Header } from "../../pmem/header.js";
import type { Medium } from "../../pmem/medium.js";
import { Root } from "../item/root.js";
import { type Built, buildPool, type PoolSpec } from "./pool-builder.js";
import type { PoolReader } from "./pool-reader.js";
import { sufficientMib } from "./sizing.js";

export type Rewrite = Pick<Header, "poolBytes" | "indexName"> &
  Pick<PoolSpec, "now" | "evicts" | "onItem" | "signal"> &
  Partial<Pick<PoolSpec, "path">>;

/**
 * The reader must have been checked. If the items may not be evicted and do not fit, it refuses and changes nothing.
 */
export async function rewritePool(reader: PoolReader, rewrite: Rewrite): Promise<Built> {
  const built = await buildPool({ ...successorOf(reader, rewrite), items: reader.items(rewrite.now) });
  if (built !== undefined) return built;
  const mib = rewrite.poolBytes / MIB;
  throw new OperatorError(
    `the items of the pool ${quote(reader.path)} do not fit in ${mib} MiB`,
    `give -m ${Math.max(mib + 1, sufficientMib(reader, rewrite.now))} or more, or drop some with stillcached convert -m ${mib}`,
  );
}

export async function emptyPool(reader: PoolReader, rewrite: Rewrite): Promise<void> {
  await buildPool({ ...successorOf(reader, rewrite), items: [] });
}

/**
 * The hash seed is kept, so that cursors stay valid. The root is kept, so that CAS ids do not repeat and a delayed
 * `flush_all` still happens.
 */
function successorOf({ path, header, heap }: PoolReader, rewrite: Rewrite): Omit<PoolSpec, "items"> {
  const formatRoot = (medium: Medium): void => {
    for (const count of [Root.serialCeiling, Root.flushMark])
      medium.commitCount(BASE, count, heap.medium.loadDouble(BASE, count));
    for (const word of [Root.flushDeadline, Root.recoveries, Root.lastAlive])
      medium.storeFixed(word, heap.medium.loadFixed(word));
  };
  const { poolBytes, indexName } = rewrite;
  return { path, ...rewrite, header: { poolBytes, indexName, hashSeed: header.hashSeed }, formatRoot, replaces: true };
}

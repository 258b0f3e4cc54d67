/**
 * Replaces the pool during a start: to resize it, to drop a tree of boxes of other dimensions, or to empty it because
 * its items are too old to serve.
 */
import { OperatorError, quote } from "../../base/errors.js";
import type { Track } from "../../base/progress.js";
import { dimensionsOf } from "../../indexes/fbr/box.js";
import { usageOf } from "../../pmem/heap/usage.js";
import { checkSerials } from "../open/check.js";
import { PoolReader } from "./pool-reader.js";
import { emptyPool, type Rewrite, rewritePool } from "./rewrite.js";

export interface Reshape extends Rewrite {
  readonly boxDimensions: number | undefined;
  readonly track: Track;
}

export async function reshapePool(path: string, bootId: string, reshape: Reshape, empties: boolean): Promise<void> {
  const reader = await PoolReader.open(path, bootId, "exclusive");
  try {
    if (empties) {
      checkSerials(reader.heap.medium);
      return await emptyPool(reader, reshape);
    }
    const { leaves } = reader.recoverAndCheck(reshape.track("checking the pool", usageOf(reader.heap.metadata).leaves));
    refuseOtherBoxes(reader, reshape);
    await rewritePool(reader, { ...reshape, onItem: reshape.track("copying the items to a new pool", leaves) });
  } finally {
    reader.close();
  }
}

function refuseOtherBoxes(reader: PoolReader, { boxDimensions, now }: Reshape): void {
  if (boxDimensions === undefined) return;
  for (const { box } of reader.items(now)) {
    if (box === undefined) continue;
    if (dimensionsOf(box) === boxDimensions) return;
    throw new OperatorError(
      `the pool ${quote(reader.path)} has boxes of ${dimensionsOf(box)} dimensions, but --box-dimensions asks for ${boxDimensions}`,
      "leave out --box-dimensions, or first delete the boxes or run flush_all",
    );
  }
}

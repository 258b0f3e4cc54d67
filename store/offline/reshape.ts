import { checkRoot } from "../check.js";
import { PoolReader } from "./pool-reader.js";
import { emptyPool, type Rewrite, rewritePool } from "./rewrite.js";

/** What a start does to a pool of another size, or one whose items are too old to serve. */
export async function reshapePool(path: string, bootId: string, rewrite: Rewrite, empties: boolean): Promise<void> {
  const reader = await PoolReader.open(path, bootId);
  try {
    if (empties) checkRoot(reader.heap);
    else reader.recoverAndCheck();
    await (empties ? emptyPool : rewritePool)(reader, rewrite);
  } finally {
    reader.close();
  }
}

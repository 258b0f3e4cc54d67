/**
 * The layout of the `.versions` file: the words that the server's threads share with each other and with direct
 * clients. Every start resets them. Each group of words has a file of its own in this folder.
 *
 *   │ generation │ suspect │ liveness │ clock │ sequence │ node stamp │ logged │ durable │ … │ item stamp × 4096 │
 */
import type { Length } from "../../base/units.js";

export const enum Word {
  /** Raised by every start, to tell a reader in another process to map the pool again. */
  generation = 0,
  isSuspect = 1,
  liveness = 2,
  clock = 15,
  sequence = 16,
  nodeStamp = sequence + 1,
  logged = nodeStamp + 1,
  durable = logged + 1,
  itemStamps = 32,
  stripeBits = 12,
  end = itemStamps + (1 << stripeBits),
}

export const SHARED_WORDS_BYTES: Length = 4 * Word.end;

/** For a pool that nobody else is using. */
export function privateWords(): ArrayBuffer {
  return new ArrayBuffer(SHARED_WORDS_BYTES);
}

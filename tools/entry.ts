/** Entries, which are items as `dump` and `restore` carry them, and their batches. */
import type { Seconds } from "../base/units.js";
import type { Box } from "../indexes/fbr/box.js";
import { type Item, State } from "../store/item/item.js";

export interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
  readonly clientFlags: number;
  /** A Unix time, or 0 for never. */
  readonly expiry: Seconds;
  readonly box?: Box;
}

/** Entries travel in batches of about this size, or one at a time if they are larger. */
export const enum Batch {
  bytes = 256 * 1024,
  entries = 1024,
}

export type Batches = AsyncIterable<readonly Entry[]>;

/**
 * False for an invalidated item, and for the empty placeholder that `mg N` creates. In a copy they would look like
 * valid items.
 */
export function isWorthMoving({ state, value }: Pick<Item, "state"> & { value: { length: number } }): boolean {
  return (state & State.stale) === 0 && !(state === State.claimed && value.length === 0);
}

export async function* inBatches(entries: Iterable<Entry> | AsyncIterable<Entry>): AsyncGenerator<Entry[]> {
  let batch: Entry[] = [];
  let bytes = 0;
  const add = (entry: Entry): boolean => {
    bytes += entry.key.length + entry.value.length + (entry.box?.byteLength ?? 0);
    return batch.push(entry) >= Batch.entries || bytes >= Batch.bytes;
  };
  const take = (): Entry[] => {
    const full = batch;
    [batch, bytes] = [[], 0];
    return full;
  };
  try {
    // An `await` for each entry would cost more than all the rest of a dump.
    if (Symbol.iterator in entries) {
      for (const entry of entries) if (add(entry)) yield take();
    } else for await (const entry of entries) if (add(entry)) yield take();
  } finally {
    // If reading fails, the entries before the failure are still delivered.
    if (batch.length > 0) yield take();
  }
}

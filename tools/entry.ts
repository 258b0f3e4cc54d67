import type { Seconds } from "../base/units.js";
import type { Box } from "../indexes/fbr/box.js";
import { type Item, State } from "../store/item/item.js";

/** An item on its way from one place to another. */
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

/** An invalidated item, and the empty one that `mg N` leaves for its winner to fill, would pass for current elsewhere. */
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
    // The entries that came before a fault are sound.
    if (batch.length > 0) yield take();
  }
}

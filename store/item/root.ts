/**
 * The store's own words in the pool, as offsets from its start. All zeros is an empty store.
 *
 * The first three are each committed with one store. The others, but for the last, are never flushed. Those of the log are believed only in
 * a pool that is trusted, and the rest are hints, in which any value is safe.
 */
import { Region } from "../../pmem/layout.js";

export const enum Root {
  /** No serial at or above this has been handed out. */
  serialCeiling = Region.storeRoot,
  /** Items with a lower serial are flushed. It never falls. */
  flushMark = serialCeiling + 8,
  /** When a delayed flush is due, or 0. */
  flushDeadline = flushMark + 8,
  // Each is stored after its original, and may be behind. An original below its copy is damaged.
  serialCeilingCopy = flushDeadline + 8,
  flushMarkCopy = serialCeilingCopy + 8,

  // On a line of their own, since readers load the flush mark and these change often.
  clockHand = Region.storeRoot + 64,
  epoch = clockHand + 4,
  unitsInEpoch = epoch + 4,
  flushSweepPage = unitsInEpoch + 4,
  flushSweepPagesLeft = flushSweepPage + 4,
  recoveries = flushSweepPagesLeft + 4,
  /** The last second in which a server was seen to run. */
  lastAlive = recoveries + 4,

  // Where the log stands, for a start in the same boot. With an id of 0, the pool has none.
  logId = lastAlive + 4,
  logGeneration = logId + 4,
  /** The records before this have taken effect. It counts words, and wraps. */
  logApplied = logGeneration + 4,
  /** The next page for the snapshot that is under way, or 0. */
  snapshotPage = logApplied + 4,

  /** Of the items that have a box. It changes with them, as a 64-bit word of their intent. */
  boxCount = Region.storeRoot + 128,
}

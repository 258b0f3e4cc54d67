/**
 * The store's own words in the pool, as offsets from its start. All zeros is an empty store.
 *
 * `serialCeiling`, `flushMark` and `flushDeadline` are each committed with one store, and `boxCount` through an intent.
 * The others are not flushed as they change. So the log's words are used only if the pool is trusted, and the eviction
 * and sweep words are hints, for which any value is safe.
 */
import { Region } from "../../pmem/layout.js";

export const enum Root {
  /** No serial at or above this has been handed out. */
  serialCeiling = Region.storeRoot,
  /** Items with a lower serial are dead, because of a `flush_all`. It never decreases. */
  flushMark = serialCeiling + 8,
  /** When a delayed `flush_all` is due, or 0. */
  flushDeadline = flushMark + 8,
  // Copies, to detect damage. Each is stored after its original, so an original below its copy is damaged.
  serialCeilingCopy = flushDeadline + 8,
  flushMarkCopy = serialCeilingCopy + 8,

  // On a cache line of their own, since readers load the flush mark and these change often.
  clockHand = Region.storeRoot + 64,
  epoch = clockHand + 4,
  unitsInEpoch = epoch + 4,
  flushSweepPage = unitsInEpoch + 4,
  flushSweepPagesLeft = flushSweepPage + 4,
  recoveries = flushSweepPagesLeft + 4,
  /** The last second in which a server was seen to run. */
  lastAlive = recoveries + 4,

  // The state of the write-ahead log, for a start in the same boot. An id of 0 means that the pool has no log.
  logId = lastAlive + 4,
  logGeneration = logId + 4,
  /** The pool contains the changes of all records before this position. It counts 32-bit words, and wraps. */
  logApplied = logGeneration + 4,
  /** The next page for the snapshot that is under way, or 0. */
  snapshotPage = logApplied + 4,

  /** How often the clock hand has gone round the heap. It wraps. */
  clockLap = snapshotPage + 4,
  /** The item whose expiry or claim was last changed in place. After a kill, that change may not be flushed yet. */
  lastChangedInPlace = clockLap + 4,

  /** How many items have a box. It is a 64-bit word in the intent of each operation that changes it. */
  boxCount = Region.storeRoot + 128,
}

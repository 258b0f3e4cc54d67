/** Builds the parts of one thread's store, from the bottom up. This is the only place that connects them. */

import type { IndexKind } from "../../indexes/index.js";
import type { Counters } from "../../metrics/counters.js";
import { HeldSpans } from "../../pmem/heap/held-spans.js";
import type { Geometry } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { BoxIndex } from "../boxes/box-index.js";
import { type BoxKind, heapOver, SERVER_BOX_KIND } from "../boxes/kind.js";
import { ChangeStream } from "../changes/change-stream.js";
import type { ChangeConsumer } from "../changes/consumer.js";
import { WriteLock } from "../changes/write-lock.js";
import { EvictionClock } from "../item/eviction-clock.js";
import { ExpiryRules } from "../item/expiry.js";
import { ItemIndex } from "../item/item-index.js";
import type { Serials } from "../item/serials.js";
import type { UsageMarks } from "../item/usage-marks.js";
import { Verifier } from "../item/verifier.js";
import { Reader } from "../read/reader.js";
import { ExpiryHints } from "../space/expiry-hints.js";
import { Space } from "../space/space.js";
import type { Mutex } from "../sync/mutex.js";
import { SharedClock } from "../sync/shared-clock.js";
import { Versions } from "../sync/versions.js";
import { type CommandOptions, Commands } from "../write/commands.js";
import { FlushAll } from "../write/flush-all.js";
import { ItemMutations } from "../write/item-mutations.js";
import { ItemWriter, type ItemWriterParts } from "../write/item-writer.js";

export interface StoreOptions extends CommandOptions {
  /** Whether a full cache evicts live items, or refuses the write. */
  readonly evicts: boolean;
  readonly locksReads: boolean;
}

/** One thread's view of a recovered pool, and of what the threads share. */
export interface StoreResources {
  readonly medium: Medium;
  readonly geometry: Geometry;
  readonly indexKind: IndexKind;
  /** See sync/shared-words.ts. */
  readonly sharedWords: ArrayBufferLike;
  readonly marks: UsageMarks;
  readonly mutex: Mutex;
  readonly serials: Serials;
  readonly counters: Counters;
  /** From `Verifier.share`. It can be left out if no other store uses the pool. */
  readonly verified?: SharedArrayBuffer;
  /** The same, from `HeldSpans.share`. */
  readonly heldSpans?: SharedArrayBuffer;
  /** Makes this thread's consumers of the change stream. */
  readonly consumers?: (items: ItemIndex) => readonly ChangeConsumer[];
  readonly boxDimensions?: number;
  readonly boxKind?: BoxKind;
}

export interface StoreParts extends ItemWriterParts {
  readonly counters: Counters;
  readonly clock: SharedClock;
  /** The write lock without the calls to the consumers, for a job that changes no item. */
  readonly mutex: Mutex;
  readonly lock: WriteLock;
  readonly reader: Reader;
  readonly writer: ItemWriter;
  readonly commands: Commands;
  readonly flushAll: FlushAll;
  /** How many times a read is tried without the lock. */
  readonly optimisticReads: number;
}

/** After writers have disturbed this many reads of a key, the reader takes the lock. */
const OPTIMISTIC_READS_MAX = 4;

export function buildParts(resources: StoreResources, options: StoreOptions): StoreParts {
  const { medium, geometry, indexKind, sharedWords, mutex, serials, counters } = resources;
  const versions = new Versions(sharedWords);
  const clock = new SharedClock(sharedWords);
  const heap = heapOver(medium, geometry, indexKind, versions, new HeldSpans(resources.heldSpans));
  const verifier = new Verifier(heap.metadata, counters, resources.verified);
  const items = new ItemIndex(heap, indexKind, verifier, resources.marks);
  const boxes = new BoxIndex(heap, resources.boxKind ?? SERVER_BOX_KIND);
  const expiryRules = new ExpiryRules(medium, clock);

  const changes = new ChangeStream(medium, resources.consumers?.(items) ?? []);
  const expiryHints = new ExpiryHints(medium, geometry);
  const evictionClock = new EvictionClock(medium, geometry);
  const mutations = new ItemMutations(items, boxes, expiryHints, changes);
  const space = new Space({ items, mutations, expiryRules, expiryHints, evictionClock, counters }, options.evicts);
  const writerParts = { items, boxes, mutations, space, serials, changes, expiryRules, evictionClock };
  const writer = new ItemWriter(writerParts);

  return {
    ...writerParts,
    counters,
    clock,
    mutex,
    lock: new WriteLock(mutex, changes, counters),
    reader: new Reader(items, versions, expiryRules, counters),
    writer,
    commands: new Commands({ items, boxes, mutations, writer, expiryRules, counters }, options),
    flushAll: new FlushAll(medium, expiryRules, serials, space.sweeper, changes),
    optimisticReads: options.locksReads ? 0 : OPTIMISTIC_READS_MAX,
  };
}

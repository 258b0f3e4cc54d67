/** Makes a store for one thread: on the pool that a server has started, or on one that nobody else is using. */

import type { IndexKind } from "../../indexes/index.js";
import { loadIndex } from "../../indexes/registry.js";
import { Counters } from "../../metrics/counters.js";
import { HeldSpans } from "../../pmem/heap/held-spans.js";
import { Geometry } from "../../pmem/layout.js";
import { type Mapping, viewOf, windowsOf } from "../../pmem/mapping.js";
import { mediumOver } from "../../pmem/media/choose.js";
import type { Latencies } from "../../pmem/media/emulated.js";
import type { Medium } from "../../pmem/medium.js";
import type { StoreOptions } from "../api/parts.js";
import type { ChangeConsumer } from "../changes/consumer.js";
import type { ItemIndex } from "../item/item-index.js";
import { Serials } from "../item/serials.js";
import { MARKS_WINDOW_BYTES, UsageMarks } from "../item/usage-marks.js";
import { Verifier } from "../item/verifier.js";
import { Store } from "../store.js";
import { LogPositions } from "../sync/log-positions.js";
import { Mutex } from "../sync/mutex.js";
import { privateWords } from "../sync/shared-words.js";
import type { SharedLog } from "../wal/appender.js";
import { WriteAheadLog } from "../wal/write-ahead-log.js";

/** An open pool, in a form that can be sent to a worker thread. */
export interface SharedStore {
  readonly indexName: string;
  readonly pool: Mapping;
  readonly isDax: boolean;
  readonly versions: Mapping;
  readonly marks: Mapping;
  readonly lock: SharedArrayBuffer;
  readonly serials: SharedArrayBuffer;
  readonly verified: SharedArrayBuffer;
  readonly heldSpans: SharedArrayBuffer;
  readonly log: SharedLog | undefined;
  readonly boxDimensions: number;
}

/** Allocates the state that the threads share in the process's memory, and not in a file. */
export function shareState(
  medium: Medium,
  geometry: Geometry,
): Pick<SharedStore, "lock" | "serials" | "verified" | "heldSpans"> {
  return {
    lock: Mutex.share(),
    serials: Serials.share(medium),
    verified: Verifier.share(geometry),
    heldSpans: HeldSpans.share(),
  };
}

/** A store for a pool that nobody else is using. */
export function privateStore(
  medium: Medium,
  geometry: Geometry,
  indexKind: IndexKind,
  marks: UsageMarks,
  evicts: boolean,
): Store {
  const parts = {
    medium,
    geometry,
    indexKind,
    marks,
    sharedWords: privateWords(),
    mutex: new Mutex(Mutex.share()),
    serials: new Serials(medium, Serials.share(medium)),
    counters: new Counters(Counters.share(1), 0),
  };
  return new Store(parts, { itemMaxBytes: geometry.itemMaxBytes, evicts, locksReads: false, hidesCas: false });
}

export function usageMarksOf({ marks }: Pick<SharedStore, "marks">, geometry: Geometry): UsageMarks {
  return new UsageMarks(windowsOf(marks, MARKS_WINDOW_BYTES), geometry);
}

/** The consumers of the change stream. A new one is added here. */
function consumersOf(
  { log, versions }: SharedStore,
  { heap, verifier }: ItemIndex,
  counters: Counters,
): ChangeConsumer[] {
  const consumers: ChangeConsumer[] = [];
  if (log !== undefined) {
    const positions = new LogPositions(viewOf(versions));
    consumers.push(new WriteAheadLog(log, heap.medium, heap.metadata, verifier, counters, positions));
  }
  return consumers;
}

/** Makes the calling thread's store. */
export async function attachStore(
  shared: SharedStore,
  counters: Counters,
  options: StoreOptions,
  latencies?: Latencies,
): Promise<Store> {
  const medium = mediumOver(shared.pool, shared.isDax, latencies);
  const geometry = new Geometry(shared.pool.length);
  return new Store(
    {
      medium,
      geometry,
      indexKind: await loadIndex(shared.indexName),
      sharedWords: viewOf(shared.versions),
      marks: usageMarksOf(shared, geometry),
      mutex: new Mutex(shared.lock),
      serials: new Serials(medium, shared.serials),
      verified: shared.verified,
      heldSpans: shared.heldSpans,
      counters,
      consumers: (items) => consumersOf(shared, items, counters),
      boxDimensions: shared.boxDimensions,
    },
    options,
  );
}

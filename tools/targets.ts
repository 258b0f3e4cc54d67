/**
 * Where `restore` puts entries: a pool or a running server. An item is stored before its box, so a refused box does not
 * lose the item.
 */

import { Slice } from "../base/bytes.js";
import { treeDimensions } from "../indexes/fbr/anchor.js";
import { type Box, dimensionsOf } from "../indexes/fbr/box.js";
import { Counters } from "../metrics/counters.js";
import { Geometry } from "../pmem/layout.js";
import { currentBootId } from "../pmem/pool-state.js";
import { LAST_DATE } from "../store/item/expiry.js";
import { attachStore } from "../store/open/attach.js";
import { Outcome, Request } from "../store/request.js";
import { type StartRequest, startStore } from "../store/start/start.js";
import type { Entry } from "./entry.js";
import { type Remote, spelling } from "./remote.js";
import { boxSetLine } from "./remote-boxes.js";
import type { RestoreCounts } from "./restore-counts.js";

/** memcached reads an expiry as a signed 32-bit number. */
const MEMCACHED_EXPIRY_MAX = 2 ** 31 - 1;
const NO_ROOM = /^SERVER_ERROR (out of memory|object too large)/;

/** It records what happens to each entry in its `RestoreCounts`. */
export interface Target {
  store(entries: readonly Entry[]): Promise<void>;
  finish(): Promise<void>;
}

/** It writes as a server does, so after a kill the pool is valid and has some of the entries. It evicts nothing. */
export async function poolTarget(
  pool: Pick<StartRequest, "path" | "poolBytes" | "indexName">,
  counts: RestoreCounts,
): Promise<Target> {
  const started = await startStore({ ...pool, itemMaxBytes: 0, isForTool: true, bootId: currentBootId() });
  const { itemMaxBytes } = new Geometry(started.file.header.poolBytes);
  const options = { itemMaxBytes, evicts: false, locksReads: false, hidesCas: false };
  const store = await attachStore(started.shared, new Counters(Counters.share(1), 0), options);
  const request = new Request();
  const storeBox = (key: Slice, box: Box): void => {
    let outcome = store.boxes.set(key, box);
    if (outcome === Outcome.notStored) {
      // The boxes of other dimensions may all belong to dead items, so sweep and try again.
      while (store.background.step());
      outcome = store.boxes.set(key, box);
    }
    if (outcome === Outcome.done) counts.boxesStored++;
    else if (outcome === Outcome.noMemory) counts.boxesWithoutRoom++;
    else if (outcome === Outcome.notStored)
      counts.noteUnwantedBox({
        offered: dimensionsOf(box),
        taken: treeDimensions(started.file.medium),
        isPool: true,
      });
  };
  const storeEntry = ({ key, value, clientFlags, expiry, box }: Entry): void => {
    Object.assign(request, { key: Slice.of(key), value: Slice.of(value), clientFlags, exptime: expiry });
    const isStored = store.fits(key.length, value.length, clientFlags) && store.write(request) === Outcome.done;
    counts[isStored ? "stored" : "refused"]++;
    if (isStored && box !== undefined) storeBox(request.key, box);
  };
  return {
    store: async (entries: readonly Entry[]): Promise<void> => {
      store.background.tick();
      for (const entry of entries) storeEntry(entry);
    },
    finish: async (): Promise<void> => {
      started.file.markClean();
      started.release();
    },
  };
}

export async function remoteTarget(remote: Remote, counts: RestoreCounts): Promise<Target> {
  const before = await remote.stats();
  const expiryMax = before.has("stillcached_version") ? LAST_DATE : MEMCACHED_EXPIRY_MAX;
  return {
    // Boxes wait for their items' replies, since a write that is refused can leave an older item under the key.
    store: async (entries: readonly Entry[]): Promise<void> =>
      sendBoxes(remote, await sendItems(remote, entries, expiryMax, counts), before.get("box_dimensions"), counts),
    finish: async (): Promise<void> => {
      const after = await remote.stats().finally(() => remote.close());
      counts.evicted = Math.max(0, (after.get("evictions") ?? 0) - (before.get("evictions") ?? 0));
    },
  };
}

/** Returns those that were stored. */
async function sendItems(
  remote: Remote,
  entries: readonly Entry[],
  expiryMax: number,
  counts: RestoreCounts,
): Promise<Entry[]> {
  const requests = entries.map((entry) => requestFor(entry, expiryMax));
  const stored: Entry[] = [];
  remote.send(...requests.flat());
  for (const entry of entries.filter((_, nth) => requests[nth].length > 0)) {
    const line = await remote.line();
    if (line === "STORED" || line === "HD") stored.push(entry);
    else if (!NO_ROOM.test(line)) throw remote.unexpectedReply(line);
  }
  counts.stored += stored.length;
  counts.refused += entries.length - stored.length;
  return stored;
}

async function sendBoxes(
  remote: Remote,
  entries: readonly Entry[],
  taken: number | undefined,
  counts: RestoreCounts,
): Promise<void> {
  const requests: string[] = [];
  for (const { key, box } of entries) {
    if (box === undefined) continue;
    const request = boxSetLine(key, box);
    if (dimensionsOf(box) !== taken) counts.noteUnwantedBox({ offered: dimensionsOf(box), taken, isPool: false });
    else if (request === undefined) counts.boxesUnreachable++;
    else requests.push(request);
  }
  if (requests.length > 0) remote.send(...requests);
  for (const _ of requests) {
    const line = await remote.line();
    if (line === "STORED") counts.boxesStored++;
    else if (NO_ROOM.test(line)) counts.boxesWithoutRoom++;
    // An item that is gone has expired, was deleted, or is among the evictions.
    else if (line !== "NOT_FOUND") throw remote.unexpectedReply(line);
  }
}

function requestFor({ key, value, clientFlags, expiry }: Entry, expiryMax: number): (string | Buffer)[] {
  const [word, flag] = spelling(key) ?? [];
  if (word === undefined) return [];
  const exptime = Math.min(expiry, expiryMax);
  const line = flag
    ? `ms ${word} ${value.length} b F${clientFlags} T${exptime}`
    : `set ${word} ${clientFlags} ${exptime} ${value.length}`;
  return [`${line}\r\n`, value, "\r\n"];
}

/** Where `restore` puts entries. */
import { Slice } from "../../pmem/bytes.js";
import { Geometry } from "../../pmem/layout.js";
import { currentBootId } from "../../pmem/pool-state.js";
import { Counters } from "../../store/counters.js";
import { Outcome, Request } from "../../store/request.js";
import { attachStore } from "../../store/shared.js";
import { type StartRequest, startStore } from "../../store/start.js";
import { type Entry, unixTime } from "./entry.js";
import { type Remote, spelling } from "./remote.js";

/** memcached reads an expiry as a signed 32-bit number. */
const REMOTE_EXPIRY_MAX = 2 ** 31 - 1;

export interface Target {
  /** Returns how many it refused. */
  store(entries: readonly Entry[]): Promise<number>;
  /** Returns how many items it evicted meanwhile. */
  finish(): Promise<number>;
}

/** It writes as a server does, so a kill leaves the pool with some of the entries, and sound. It evicts nothing. */
export async function poolTarget(pool: Pick<StartRequest, "path" | "poolBytes" | "indexName">): Promise<Target> {
  const started = await startStore({ ...pool, itemMaxBytes: 0, isForTool: true, bootId: currentBootId() });
  const { itemMaxBytes } = new Geometry(started.file.header.poolBytes);
  const options = { itemMaxBytes, evicts: false, locksReads: false, hidesCas: false };
  const store = await attachStore(started.shared, new Counters(Counters.share(1), 0), options);
  const request = new Request();
  const isRefused = ({ key, value, clientFlags, expiry }: Entry): boolean => {
    Object.assign(request, { key: Slice.of(key), value: Slice.of(value), clientFlags, exptime: expiry });
    return !store.fits(key.length, value.length, clientFlags) || store.write(request) !== Outcome.done;
  };
  return {
    store: async (entries: readonly Entry[]): Promise<number> => {
      store.setClock(unixTime());
      return entries.filter(isRefused).length;
    },
    finish: async (): Promise<number> => {
      started.file.markClean();
      started.release();
      return 0;
    },
  };
}

export async function remoteTarget(remote: Remote): Promise<Target> {
  const evictions = async (): Promise<number> => (await remote.stats()).get("evictions") ?? 0;
  const before = await evictions();
  return {
    store: async (entries: readonly Entry[]): Promise<number> => {
      const requests = entries.map(requestFor).filter((parts) => parts.length > 0);
      let refused = entries.length - requests.length;
      remote.send(...requests.flat());
      for (const _ of requests) {
        const line = await remote.line();
        if (/^SERVER_ERROR (out of memory|object too large)/.test(line)) refused++;
        else if (line !== "STORED" && line !== "HD") throw remote.surprise(line);
      }
      return refused;
    },
    finish: async (): Promise<number> => Math.max(0, (await evictions().finally(() => remote.close())) - before),
  };
}

function requestFor({ key, value, clientFlags, expiry }: Entry): (string | Buffer)[] {
  const [word, flag] = spelling(key) ?? [];
  if (word === undefined) return [];
  const exptime = Math.min(expiry, REMOTE_EXPIRY_MAX);
  const line = flag
    ? `ms ${word} ${value.length} b F${clientFlags} T${exptime}`
    : `set ${word} ${clientFlags} ${exptime} ${value.length}`;
  return [`${line}\r\n`, value, "\r\n"];
}

import { Counter, type Counters } from "../store/counters.js";
import type { Store } from "../store/store.js";
import { MEMCACHED_VERSION, type ServerFacts } from "./host.js";

export type Stats = Record<string, string | number>;

export function openConnections(counters: Counters): number {
  // In this order, a connection that comes and goes between the two sums cannot make the result negative.
  const closed = counters.total(Counter.connectionsClosed);
  return counters.total(Counter.connectionsOpened) - closed;
}

/** The general statistics: memcached's, under its names and in its order, and then ours. */
export function generalStats(store: Store, facts: ServerFacts): Stats {
  const total = (counter: Counter): number => store.counters.total(counter);
  const usage = store.usage();
  const cpu = process.cpuUsage();
  return {
    pid: process.pid,
    uptime: Math.max(0, store.now - facts.startedAt),
    time: store.now,
    version: MEMCACHED_VERSION,
    pointer_size: 64,
    rusage_user: (cpu.user / 1e6).toFixed(6),
    rusage_system: (cpu.system / 1e6).toFixed(6),
    max_connections: facts.connectionsMax,
    curr_connections: openConnections(store.counters),
    total_connections: total(Counter.connectionsOpened),
    rejected_connections: total(Counter.connectionsRejected),
    cmd_get: total(Counter.getHits) + total(Counter.getMisses),
    cmd_set: total(Counter.sets),
    cmd_flush: total(Counter.flushes),
    cmd_touch: total(Counter.touchHits) + total(Counter.touchMisses),
    get_hits: total(Counter.getHits),
    get_misses: total(Counter.getMisses),
    get_expired: total(Counter.getExpired),
    get_flushed: total(Counter.getFlushed),
    delete_misses: total(Counter.deleteMisses),
    delete_hits: total(Counter.deleteHits),
    incr_misses: total(Counter.incrMisses),
    incr_hits: total(Counter.incrHits),
    decr_misses: total(Counter.decrMisses),
    decr_hits: total(Counter.decrHits),
    cas_misses: total(Counter.casMisses),
    cas_hits: total(Counter.casHits),
    cas_badval: total(Counter.casBadValue),
    touch_hits: total(Counter.touchHits),
    touch_misses: total(Counter.touchMisses),
    store_too_large: total(Counter.tooLarge),
    store_no_memory: total(Counter.noMemory),
    bytes_read: total(Counter.bytesRead),
    bytes_written: total(Counter.bytesWritten),
    limit_maxbytes: facts.poolBytes,
    accepting_conns: 1,
    threads: facts.threads,
    conn_yields: total(Counter.yields),
    bytes: usage.leafBytes,
    curr_items: usage.leaves,
    total_items: total(Counter.itemsStored),
    evictions: total(Counter.evictions),
    reclaimed: total(Counter.reclaimed),

    stillcached_version: facts.version,
    index: facts.indexName,
    transport: facts.transport,
    durability: "process",
    last_start: facts.start.lastStart,
    recovery_microseconds: facts.start.recoveryMicroseconds,
    index_bytes: usage.nodeBytes,
    blocks_moved: total(Counter.blocksMoved),
    lock_waits: total(Counter.lockWaits),
    read_retries: total(Counter.readRetries),
  };
}

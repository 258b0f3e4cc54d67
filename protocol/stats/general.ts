import type { Usage } from "../../pmem/heap/usage.js";
import { ClassCounter, Counter, type Counters } from "../../store/counters.js";
import type { Seconds } from "../../store/item.js";
import { MEMCACHED_VERSION, type ServerFacts, type Stats } from "../host.js";

export function openConnections(counters: Counters): number {
  return counters.balance(Counter.connectionsOpened, Counter.connectionsClosed);
}

/** The general statistics: memcached's, under its names and in its order, and then ours. */
export function generalStats(counters: Counters, usage: Usage, facts: ServerFacts, now: Seconds): Stats {
  const total = (counter: Counter): number => counters.total(counter);
  const cpu = process.cpuUsage();
  return {
    pid: process.pid,
    uptime: Math.max(0, now - facts.startedAt),
    time: now,
    version: MEMCACHED_VERSION,
    pointer_size: 64,
    rusage_user: (cpu.user / 1e6).toFixed(6),
    rusage_system: (cpu.system / 1e6).toFixed(6),
    max_connections: facts.connectionsMax,
    curr_connections: openConnections(counters),
    total_connections: total(Counter.connectionsOpened),
    rejected_connections: total(Counter.connectionsRejected),
    response_obj_oom: total(Counter.connectionsShed),
    read_buf_bytes: counters.balance(Counter.bufferBytesTaken, Counter.bufferBytesGiven),
    read_buf_oom: total(Counter.valuesShed),
    cmd_get: total(Counter.getHits) + total(Counter.getMisses),
    cmd_set: counters.totalOfClasses(ClassCounter.sets) + counters.totalOfClasses(ClassCounter.swaps),
    cmd_flush: total(Counter.flushes),
    cmd_touch: total(Counter.touchHits) + total(Counter.touchMisses),
    cmd_meta: total(Counter.metaDebugs),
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
    cas_hits: counters.totalOfClasses(ClassCounter.casHits),
    cas_badval: counters.totalOfClasses(ClassCounter.casBadValue),
    touch_hits: total(Counter.touchHits),
    touch_misses: total(Counter.touchMisses),
    store_too_large: total(Counter.tooLarge),
    store_no_memory: total(Counter.noMemory),
    auth_cmds: total(Counter.logins),
    auth_errors: total(Counter.loginsFailed),
    idle_kicks: total(Counter.idleKicks),
    ssl_handshake_errors: total(Counter.handshakesFailed),
    bytes_read: total(Counter.bytesRead),
    bytes_written: total(Counter.bytesWritten),
    limit_maxbytes: facts.poolBytes,
    accepting_conns: 1,
    threads: facts.threads,
    conn_yields: total(Counter.yields),
    bytes: usage.leafBytes,
    curr_items: usage.leaves,
    total_items: total(Counter.itemsStored),
    evictions: counters.totalOfClasses(ClassCounter.evictions),
    reclaimed: total(Counter.reclaimed),

    stillcached_version: facts.version,
    index: facts.indexName,
    transport: facts.transport,
    durability: facts.durability,
    last_start: facts.start.lastStart,
    recovery_microseconds: facts.start.recoveryMicroseconds,
    index_bytes: usage.nodeBytes,
    blocks_moved: total(Counter.blocksMoved),
    replies_deferred: total(Counter.repliesDeferred),
    log_bytes_written: total(Counter.logBytes),
    log_syncs: total(Counter.logSyncs),
    log_sync_microseconds: Math.round(total(Counter.logSyncMicroseconds)),
    flushed_lines: total(Counter.flushedLines),
    fences: total(Counter.fences),
    prefix_deleted_items: total(Counter.deletedByPrefix),
    lock_waits: total(Counter.lockWaits),
    read_retries: total(Counter.readRetries),
  };
}

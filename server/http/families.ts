/** Every metric: memcached_exporter's, under its names and with its meanings, and then ours. */
import { hostname } from "node:os";
import { MIB } from "../../base/units.js";
import { ClassCounter, type Counters } from "../../metrics/counters.js";
import { BUCKET_MICROSECONDS, OPERATION_NAMES, timingsOf } from "../../metrics/timings.js";
import type { Usage } from "../../pmem/heap/usage.js";
import type { ServerFacts, Stats } from "../../protocol/host.js";
import { mallocedBytes, type SlabReport } from "../../protocol/stats/slabs.js";
import type { Gauges } from "../../store/stats/gauges.js";

/** What one scrape reads. */
export interface Reading {
  readonly stats: Stats;
  readonly slabs: readonly SlabReport[];
  readonly usage: Usage;
  readonly counters: Counters;
  readonly gauges: Gauges;
  readonly facts: ServerFacts;
  readonly stuckWorkers: number;
}

export interface Sample {
  readonly value: number;
  readonly labels?: Record<string, string>;
  /** Set only if it differs from the family's name. */
  readonly metricName?: string;
}

export interface Family {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  samples(reading: Reading): Sample[];
}

/** A name in `stats`, or a function. */
type Source = string | ((reading: Reading) => number | Sample[]);

function family(name: string, help: string, source: Source, type?: Family["type"]): Family {
  const samples = (reading: Reading): Sample[] => {
    const found = typeof source === "string" ? Number(reading.stats[source]) : source(reading);
    return typeof found === "number" ? [{ value: found }] : found;
  };
  return { name, help, samples, type: type ?? (name.endsWith("_total") ? "counter" : "gauge") };
}

const info = (labels: Record<string, string>): Sample[] => [{ value: 1, labels }];
const by = (label: string, values: Iterable<[string, number]>): Sample[] =>
  Array.from(values, ([name, value]) => ({ value, labels: { [label]: name } }));

const HIT_COMMANDS: readonly string[] = ["get", "delete", "incr", "decr", "cas", "touch"];

/** The exporter counts a `cas` only as a `cas`, but `cmd_set` includes it. So sets are not taken from `cmd_set`. */
function commands({ stats, counters }: Reading): Sample[] {
  const sample = (command: string, status: string, value: string | number): Sample => ({
    value: Number(value),
    labels: { command, status },
  });
  return [
    ...HIT_COMMANDS.flatMap((command) => [
      sample(command, "hit", stats[`${command}_hits`]),
      sample(command, "miss", stats[`${command}_misses`]),
    ]),
    sample("cas", "badval", stats.cas_badval),
    sample("set", "hit", counters.totalOfClasses(ClassCounter.sets)),
    sample("flush", "hit", stats.cmd_flush),
  ];
}

const BOX_COMMANDS: readonly string[] = ["box_set", "box_get", "box_delete", "box_search"];
const DURATION = "stillcached_command_duration_seconds";

function durations({ counters }: Reading): Sample[] {
  return OPERATION_NAMES.flatMap((command, operation) => {
    const { cumulativeCounts, sumMicroseconds } = timingsOf(counters, operation);
    const buckets = cumulativeCounts.map((value, nth) => {
      const le = nth < BUCKET_MICROSECONDS.length ? String(BUCKET_MICROSECONDS[nth] / 1e6) : "+Inf";
      return { metricName: `${DURATION}_bucket`, value, labels: { command, le } };
    });
    return [
      ...buckets,
      { metricName: `${DURATION}_sum`, value: sumMicroseconds / 1e6, labels: { command } },
      { metricName: `${DURATION}_count`, value: cumulativeCounts[BUCKET_MICROSECONDS.length], labels: { command } },
    ];
  });
}

const EXPORTERS: readonly Family[] = [
  family("memcached_up", "Always 1, since the server itself answers.", () => 1),
  family("memcached_version", "The memcached release that is followed.", ({ stats }) =>
    info({ version: `${stats.version}` }),
  ),
  family("memcached_uptime_seconds", "Seconds since the start.", "uptime", "counter"),
  family("memcached_time_seconds", "The server's Unix time.", "time"),
  family("memcached_commands_total", "Requests, by command and result.", commands),
  family("memcached_current_bytes", "Bytes in the blocks of items.", "bytes"),
  family("memcached_malloced_bytes", "Bytes in the pages that hold items.", ({ slabs }) => mallocedBytes(slabs)),
  family("memcached_limit_bytes", "Size of the pool.", "limit_maxbytes"),
  family("memcached_current_items", "Items, with the dead ones that are not yet swept.", "curr_items"),
  family("memcached_items_total", "Items stored.", "total_items"),
  family("memcached_items_evicted_total", "Live items removed to make room.", "evictions"),
  family("memcached_items_reclaimed_total", "Expired and flushed items freed.", "reclaimed"),
  family("memcached_item_too_large_total", "Writes refused for their size.", "store_too_large"),
  family("memcached_item_no_memory_total", "Writes refused for want of memory.", "store_no_memory"),
  family("memcached_current_connections", "Open connections.", "curr_connections"),
  family("memcached_max_connections", "The limit on open connections.", "max_connections"),
  family("memcached_connections_total", "Connections accepted.", "total_connections"),
  family("memcached_connections_rejected_total", "Connections refused at the limit.", "rejected_connections"),
  family("memcached_connections_yielded_total", "Turns that ended with requests left.", "conn_yields"),
  family(
    "memcached_connections_listener_disabled_total",
    "Pauses in accepting, as for want of descriptors.",
    "listen_disabled_num",
  ),
  family("memcached_accepting_connections", "Always 1.", "accepting_conns"),
  family("memcached_read_bytes_total", "Bytes read from clients.", "bytes_read"),
  family("memcached_written_bytes_total", "Bytes sent to clients.", "bytes_written"),
  family("memcached_process_user_cpu_seconds_total", "Processor time in the process.", "rusage_user"),
  family("memcached_process_system_cpu_seconds_total", "Processor time in the kernel.", "rusage_system"),
  family("memcached_process_resident_memory_bytes", "Resident memory, with the pool's mapped pages.", () =>
    process.memoryUsage.rss(),
  ),
];

/** `field` is a name in `stats items` or `stats slabs`. */
function slabFamily(name: string, help: string, field: string): Family {
  return family(`memcached_slab_${name}`, help, ({ slabs }) =>
    slabs.flatMap(({ id, items, chunks }) => {
      const value: number | undefined = items[field] ?? chunks[field];
      return value === undefined ? [] : { value, labels: { slab: `${id}` } };
    }),
  );
}

function slabCommands({ slabs }: Reading): Sample[] {
  return slabs.flatMap(({ id, commands, sets }) => {
    const sample = (command: string, status: string, value: number): Sample => ({
      value,
      labels: { slab: `${id}`, command, status },
    });
    return [
      ...HIT_COMMANDS.map((command) => sample(command, "hit", commands[`${command}_hits`])),
      sample("cas", "badval", commands.cas_badval),
      sample("set", "hit", sets),
    ];
  });
}

const SLABS: readonly Family[] = [
  slabFamily("current_items", "Items, with the dead ones that are not yet swept.", "number"),
  slabFamily("items_age_seconds", "The longest idle time in a sample of the items.", "age"),
  slabFamily("items_evicted_total", "Live items removed to make room.", "evicted"),
  slabFamily("items_evicted_nonzero_total", "Evicted items that had an expiry.", "evicted_nonzero"),
  slabFamily("items_evicted_unfetched_total", "Evicted items that were never read.", "evicted_unfetched"),
  slabFamily("items_evicted_time_seconds", "How long the last evicted item had been idle.", "evicted_time"),
  slabFamily("items_reclaimed_total", "Expired and flushed items freed.", "reclaimed"),
  slabFamily("items_expired_unfetched_total", "Reclaimed items that were never read.", "expired_unfetched"),
  slabFamily("items_outofmemory_total", "Writes that found no room in the pool.", "outofmemory"),
  slabFamily("mem_requested_bytes", "Bytes in the blocks of items.", "mem_requested"),
  slabFamily("chunk_size_bytes", "The largest block.", "chunk_size"),
  slabFamily("chunks_per_page", "Blocks in a span, on average.", "chunks_per_page"),
  slabFamily("current_pages", "Spans.", "total_pages"),
  slabFamily("current_chunks", "Blocks.", "total_chunks"),
  slabFamily("chunks_used", "Blocks that hold items.", "used_chunks"),
  slabFamily("chunks_free", "Blocks that are free.", "free_chunks"),
  family("memcached_slab_commands_total", "Requests, by the slab of their item, command and result.", slabCommands),
];

const OURS: readonly Family[] = [
  family("stillcached_info", "What is running, and where.", ({ facts, stats }) =>
    info({
      version: facts.version,
      index: facts.indexName,
      transport: facts.transport,
      durability: `${stats.durability}`,
      pool: facts.poolPath,
      host: hostname(),
    }),
  ),
  family(DURATION, "Time to parse, run and answer a sample of requests, without the network.", durations, "histogram"),
  family("stillcached_workers", "Worker threads.", "threads"),
  family("stillcached_stuck_workers", "Worker threads not seen for ten seconds.", ({ stuckWorkers }) => stuckWorkers),
  family("stillcached_lock_waits_total", "Times that a thread found the writers' lock held.", "lock_waits"),
  family("stillcached_read_retries_total", "Reads repeated because of a writer.", "read_retries"),
  family("stillcached_pool_bytes", "The pool's space, by use.", ({ gauges, usage }) =>
    by("use", Object.entries(gauges.bytesByUse(usage))),
  ),
  family("stillcached_index_nodes", "Nodes of the index, by their size in bytes.", ({ gauges }) =>
    by("size", gauges.nodesBySize()),
  ),
  family("stillcached_boxes", "Boxes, with those of dead items that are not yet swept.", "boxes"),
  family("stillcached_box_dimensions", "The dimensions of every box.", "box_dimensions"),
  family("stillcached_box_nodes", "Nodes of the tree of boxes.", "box_nodes"),
  family("stillcached_box_commands_total", "Well-formed box requests, by command.", ({ stats }) =>
    by(
      "command",
      BOX_COMMANDS.map((command) => [command, Number(stats[`cmd_${command}`])]),
    ),
  ),
  family("stillcached_blocks_moved_total", "Items and nodes moved to free pages.", "blocks_moved"),
  family("stillcached_damaged_items_total", "Items that failed their checksums, and became misses.", "damaged_items"),
  family("stillcached_flushed_lines_total", "Cache lines flushed, on DAX or emulated memory.", "flushed_lines"),
  family("stillcached_fences_total", "Fences, on DAX or emulated memory.", "fences"),
  family("stillcached_log_written_bytes_total", "Bytes written to the log, snapshots included.", "log_bytes_written"),
  family("stillcached_log_syncs_total", "Syncs of the log.", "log_syncs"),
  family(
    "stillcached_log_sync_seconds_total",
    "Time in those syncs.",
    ({ stats }) => Number(stats.log_sync_microseconds) / 1e6,
  ),
  family("stillcached_buffer_bytes", "Memory in half-received requests and unsent replies.", "read_buf_bytes"),
  family(
    "stillcached_buffer_limit_bytes",
    "The cap on that memory.",
    ({ facts }) => Number(facts.settings.read_buf_mem_limit) * MIB,
  ),
  family("stillcached_shed_total", "Values and connections dropped to stay under that cap.", ({ stats }) =>
    by("what", Object.entries({ value: Number(stats.read_buf_oom), connection: Number(stats.response_obj_oom) })),
  ),
  family("stillcached_failed_logins_total", "Logins with a wrong name or password.", "auth_errors"),
  family("stillcached_start_time_seconds", "The Unix time of the start.", ({ facts }) => facts.startedAt),
  family("stillcached_last_start_info", "How the start found the pool.", ({ facts }) =>
    info({ outcome: facts.start.lastStart }),
  ),
  family("stillcached_last_start_items", "Items that the start found.", ({ facts }) => facts.start.items),
  family(
    "stillcached_recovery_duration_seconds",
    "Time that the start spent on the pool.",
    ({ facts }) => facts.start.recoveryMicroseconds / 1e6,
  ),
  family(
    "stillcached_recoveries_total",
    "Starts after a crash, over the life of the pool.",
    ({ facts }) => facts.start.recoveries,
  ),
];

export const FAMILIES: readonly Family[] = [...EXPORTERS, ...SLABS, ...OURS];

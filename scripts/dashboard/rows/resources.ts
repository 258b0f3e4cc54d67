/** The dashboard's rows for memory, evictions, boxes, connections and lock contention. */
import { chart, type Row } from "../panels.js";
import { rate, series, sum } from "../promql.js";

const MEMORY: Row = {
  title: "Memory",
  panels: [
    chart({
      title: "Pool by use",
      description: "The parts add up to the pool. Slack is unused space in pages that belong to a size class.",
      unit: "bytes",
      queries: { "{{use}}": sum(series("stillcached_pool_bytes"), "use") },
      isStacked: true,
    }),
    chart({
      title: "Buffers",
      description: "Half-received requests and unsent replies, and the cap on them: `-o read_buf_mem_limit`.",
      unit: "bytes",
      queries: { held: sum(series("stillcached_buffer_bytes")), cap: sum(series("stillcached_buffer_limit_bytes")) },
    }),
    chart({
      title: "Resident memory",
      description: "Includes the pages of the pool that the process has touched.",
      unit: "bytes",
      queries: { "{{instance}}": series("memcached_process_resident_memory_bytes") },
    }),
  ],
};

const EVICTIONS: Row = {
  title: "Evictions",
  panels: [
    chart({
      title: "Items removed",
      description: "Evicted items were live, and made room for others. Reclaimed ones had expired or been flushed.",
      unit: "cps",
      queries: {
        evicted: sum(rate("memcached_items_evicted_total")),
        reclaimed: sum(rate("memcached_items_reclaimed_total")),
      },
    }),
    chart({
      title: "Refused and shed",
      description: "Writes refused, and what was dropped to stay under the cap on buffers.",
      unit: "cps",
      queries: {
        "no memory": sum(rate("memcached_item_no_memory_total")),
        "too large": sum(rate("memcached_item_too_large_total")),
        "{{what}} shed": sum(rate("stillcached_shed_total"), "what"),
      },
    }),
  ],
};

const BOXES: Row = {
  title: "Boxes",
  panels: [
    chart({
      title: "Items with a box",
      description: "Those that are dead count until they are swept.",
      unit: "short",
      queries: { "{{instance}}": series("stillcached_boxes") },
    }),
    chart({
      title: "Box commands",
      description: "Each page of a search counts as one.",
      unit: "cps",
      queries: { "{{command}}": sum(rate("stillcached_box_commands_total"), "command") },
    }),
  ],
};

const CONNECTIONS: Row = {
  title: "Connections",
  panels: [
    chart({
      title: "Connections against the limit",
      description: "Open connections, as a share of `-c`.",
      unit: "percentunit",
      queries: {
        "{{instance}}": `${series("memcached_current_connections")} / ${series("memcached_max_connections")}`,
      },
    }),
    chart({
      title: "New connections",
      description: "Connections accepted, those rejected at the limit, and logins with a wrong name or password.",
      unit: "cps",
      queries: {
        accepted: sum(rate("memcached_connections_total")),
        rejected: sum(rate("memcached_connections_rejected_total")),
        "failed logins": sum(rate("stillcached_failed_logins_total")),
      },
    }),
  ],
};

const CONTENTION: Row = {
  title: "Lock contention",
  panels: [
    chart({
      title: "Lock waits and read retries",
      description: "A wait is a thread that found the writers' lock held. A retry is a read that a writer overtook.",
      unit: "cps",
      queries: {
        "lock waits": sum(rate("stillcached_lock_waits_total")),
        "read retries": sum(rate("stillcached_read_retries_total")),
      },
    }),
    chart({
      title: "Processor time",
      description: "100% is one core.",
      unit: "percentunit",
      queries: {
        user: sum(rate("memcached_process_user_cpu_seconds_total")),
        kernel: sum(rate("memcached_process_system_cpu_seconds_total")),
      },
      isStacked: true,
    }),
  ],
};

export const RESOURCE_ROWS: readonly Row[] = [MEMORY, EVICTIONS, BOXES, CONNECTIONS, CONTENTION];

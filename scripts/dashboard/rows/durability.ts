/** The dashboard's rows for `flush_all`, cache-line flushes and crash recovery. */
import { chart, type Row } from "../panels.js";
import { commands, rate, series, sum } from "../promql.js";

const FLUSHES: Row = {
  title: "Flushes",
  panels: [
    chart({
      title: "flush_all",
      description: "Commands that empty the cache. One explains a sudden fall in the hit ratio.",
      unit: "ops",
      queries: { "{{instance}}": sum(commands('command="flush"'), "instance") },
    }),
    chart({
      title: "Flushed lines and fences",
      description: "The cost of writing to persistent memory, real (DAX) or emulated. Both are 0 on a plain file.",
      unit: "cps",
      queries: { lines: sum(rate("stillcached_flushed_lines_total")), fences: sum(rate("stillcached_fences_total")) },
    }),
  ],
};

const RECOVERIES: Row = {
  title: "Recoveries",
  panels: [
    chart({
      title: "Starts after a crash",
      description: "The pool keeps this count, so it outlasts restarts. A new pool begins at 0.",
      unit: "short",
      queries: { "{{instance}}": series("stillcached_recoveries_total") },
    }),
    chart({
      title: "Time to open the pool",
      description: "What the last start spent on the pool, with any recovery or check.",
      unit: "s",
      queries: { "{{instance}}": series("stillcached_recovery_duration_seconds") },
    }),
    chart({
      title: "Items found at the start",
      description:
        "The legend says how the last start found the pool: created, clean, recovered, rebuilt or discarded.",
      unit: "short",
      queries: {
        "{{instance}}: {{outcome}}": [
          series("stillcached_last_start_items"),
          series("stillcached_last_start_info"),
        ].join(" * on (instance) group_left (outcome) "),
      },
    }),
  ],
};

export const DURABILITY_ROWS: readonly Row[] = [FLUSHES, RECOVERIES];

/** The dashboard's rows for traffic, hit ratio and latency. */
import { chart, type Row } from "../panels.js";
import { commands, hitRatio, latency, rate, sum } from "../promql.js";

const TRAFFIC: Row = {
  title: "Traffic",
  panels: [
    chart({
      title: "Requests by command",
      description: "Each key of a retrieval counts as one get.",
      unit: "ops",
      queries: { "{{command}}": sum(commands(), "command") },
      isStacked: true,
    }),
    chart({
      title: "Requests by server",
      description: "Uneven lines behind a proxy point to hot keys.",
      unit: "ops",
      queries: { "{{instance}}": sum(commands(), "instance") },
    }),
    chart({
      title: "Network",
      description: "Bytes from and to the cache's clients.",
      unit: "Bps",
      queries: { received: sum(rate("memcached_read_bytes_total")), sent: sum(rate("memcached_written_bytes_total")) },
    }),
  ],
};

const HITS: Row = {
  title: "Hit ratio",
  panels: [
    chart({
      title: "Hit ratio by server",
      description: "The share of the keys asked for that were found. There is none while nothing is asked for.",
      unit: "percentunit",
      queries: { "{{instance}}": hitRatio("instance") },
      max: 1,
    }),
    chart({
      title: "Hits and misses",
      description: "Keys asked for, by whether they were found.",
      unit: "ops",
      queries: { "{{status}}": sum(commands('command="get"'), "status") },
      isStacked: true,
    }),
  ],
};

const LATENCY: Row = {
  title: "Latency",
  panels: [
    chart({
      title: "Latency of all commands",
      description: "Time to parse, run and answer a sample of requests, without the network. It tops out at 100 ms.",
      unit: "s",
      queries: { p50: latency(0.5), p99: latency(0.99), "p99.9": latency(0.999) },
    }),
    chart({
      title: "Latency by command, p99",
      description: "A rare command has few samples, and so gaps.",
      unit: "s",
      queries: { "{{command}}": latency(0.99, "command") },
    }),
  ],
};

export const REQUEST_ROWS: readonly Row[] = [TRAFFIC, HITS, LATENCY];

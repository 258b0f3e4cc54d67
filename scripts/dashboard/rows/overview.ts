/** The dashboard's top row: the main numbers of all the selected servers. */
import { type Row, stat } from "../panels.js";
import { commands, hitRatio, latency, series, sum } from "../promql.js";

export const OVERVIEW: Row = {
  title: "Overview",
  panels: [
    stat({
      title: "Servers up",
      description: "Servers that answered the last scrape.",
      unit: "short",
      query: sum(series("up")),
    }),
    stat({
      title: "Requests",
      description: "Commands a second. Each key of a retrieval counts as one.",
      unit: "ops",
      query: sum(commands()),
    }),
    stat({
      title: "Hit ratio",
      description: "The share of the keys asked for that were found.",
      unit: "percentunit",
      query: hitRatio(),
    }),
    stat({
      title: "Latency, p99",
      description: "Time inside the server, without the network, for a sample of requests.",
      unit: "s",
      query: latency(0.99),
    }),
    stat({
      title: "Items",
      description: "Includes the expired and flushed items that are not yet swept.",
      unit: "short",
      query: sum(series("memcached_current_items")),
    }),
    stat({
      title: "Pool in use",
      description: "The share of the pool that is not free pages. A cache that evicts stays near 100%.",
      unit: "percentunit",
      query: `1 - ${sum(series("stillcached_pool_bytes", 'use="free"'))} / ${sum(series("memcached_limit_bytes"))}`,
    }),
    stat({
      title: "Connections",
      description: "Open connections.",
      unit: "short",
      query: sum(series("memcached_current_connections")),
    }),
    stat({
      title: "Uptime",
      description: "Of the server that started last.",
      unit: "s",
      query: `min(${series("memcached_uptime_seconds")})`,
    }),
  ],
};

/** Puts a scrape on the page. Everything goes in as text, so that no path or host name is ever read as markup. */
import type { Scrape } from "./exposition.js";
import { age, bytes, duration, NOTHING, percent, whole } from "./format.js";

const OUTCOMES: Record<string, string> = {
  created: "Created a new pool",
  clean: "Reopened after a clean stop",
  recovered: "Recovered after a crash",
  rebuilt: "Rebuilt from the log",
  discarded: "Started empty: the old pool was not trusted",
};

export function element(id: string): HTMLElement {
  return document.getElementById(id) as HTMLElement;
}

function fill(texts: Record<string, string>): void {
  for (const [id, text] of Object.entries(texts)) {
    // Writing the same text again would clear the text that the user has selected.
    if (element(id).textContent !== text) element(id).textContent = text;
  }
}

export function showState(state: "live" | "stuck" | "gone", text: string): void {
  document.body.dataset.state = state;
  fill({ state: text });
}

export function showFacts(scrape: Scrape): void {
  const { host, pool, version, index, transport, durability } = scrape.labels("stillcached_info");
  const { outcome } = scrape.labels("stillcached_last_start_info");
  const items = scrape.sum("memcached_current_items");
  const indexBytes = scrape.sum("stillcached_pool_bytes", { use: "index" });
  document.title = `stillcached on ${host}`;
  fill({
    host,
    pool,
    index,
    version,
    transport,
    durability,
    workers: whole(scrape.sum("stillcached_workers")),
    connections: `${whole(scrape.sum("memcached_current_connections"))} of ${whole(scrape.sum("memcached_max_connections"))}`,
    size: bytes(scrape.sum("memcached_limit_bytes")),
    items: whole(items),
    evictions: whole(scrape.sum("memcached_items_evicted_total")),
    nodes: whole(scrape.sum("stillcached_index_nodes")),
    "per-key": items > 0 ? bytes(indexBytes / items) : NOTHING,
    outcome: OUTCOMES[outcome] ?? outcome,
    uptime: `${age(scrape.sum("memcached_uptime_seconds"))} ago`,
    found: whole(scrape.sum("stillcached_last_start_items")),
    recovery: duration(scrape.sum("stillcached_recovery_duration_seconds")),
    recoveries: whole(scrape.sum("stillcached_recoveries_total")),
  });
  for (const { labels, value } of scrape.all("stillcached_pool_bytes")) {
    const share = value / scrape.sum("memcached_limit_bytes");
    element(`bar-${labels.use}`).style.width = `${100 * share}%`;
    fill({ [`use-${labels.use}`]: `${bytes(value)} · ${percent(share)}` });
  }
}

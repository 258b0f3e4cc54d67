/** The groups of `stats <name>`, for both protocols. */
import type { Store } from "../../store/store.js";
import type { Host, Stats } from "../host.js";
import type { Context } from "../turn.js";
import { generalStats } from "./general.js";
import { mallocedBytes, type SlabReport, slabReports } from "./slabs.js";

/** What `stats <name>` reports, in pieces that are each quick to make. Undefined if there is no such group. */
export function statsGroup(name: string, { store, host }: Context): Iterable<Stats> | undefined {
  const slabs = (): SlabReport[] => slabReports(store.gauges, store.counters, store.now, host.facts.startedAt);
  switch (name) {
    case "":
      return [generalStats(store.counters, store.usage(), store.gauges.boxUsage(), host.facts, store.now)];
    case "settings":
      return [settingsStats(store, host)];
    case "items":
      return [itemStats(slabs())];
    case "slabs":
      return [slabStats(slabs())];
    case "sizes":
      return [Object.fromEntries(store.gauges.itemsBySize())];
    case "sizes_enable":
    case "sizes_disable":
      return [{ sizes_status: "enabled" }];
    case "extstore":
      return [];
    case "conns":
      return host.sockets();
    case "index":
      return [indexStats(store, host.facts.indexName), boxTreeStats(store)];
    default:
      return undefined;
  }
}

/** The settings from the start, and those that commands can change. */
function settingsStats({ counters }: Store, { facts, verbosity }: Host): Stats {
  return {
    ...facts.settings,
    box_dimensions: facts.boxDimensions,
    verbosity: verbosity.level,
    stat_key_prefix: String.fromCharCode(counters.prefixes.delimiter),
    detail_enabled: counters.prefixes.isOn ? "yes" : "no",
  };
}

function itemStats(slabs: readonly SlabReport[]): Stats {
  return perSlab(slabs, "items:", ({ items }) => items);
}

function slabStats(slabs: readonly SlabReport[]): Stats {
  return {
    ...perSlab(slabs, "", ({ chunks, commands }) => ({ ...chunks, ...commands })),
    active_slabs: slabs.filter(({ bytes }) => bytes > 0).length,
    total_malloced: mallocedBytes(slabs),
  };
}

/** It uses the allocator's counts, and does not walk the index. */
function indexStats(store: Store, index: string): Stats {
  const { leaves, nodes, nodeBytes } = store.usage();
  const bySize = Array.from(store.gauges.nodesBySize(), ([size, count]) => [`nodes_${size}`, count]);
  const bytesPerKey = (leaves === 0 ? 0 : nodeBytes / leaves).toFixed(2);
  return { index, keys: leaves, nodes, bytes: nodeBytes, bytes_per_key: bytesPerKey, ...Object.fromEntries(bySize) };
}

function boxTreeStats({ gauges }: Store): Stats {
  const { boxes, nodes, nodeBytes } = gauges.boxUsage();
  const bytesPerBox = (boxes === 0 ? 0 : nodeBytes / boxes).toFixed(2);
  return { boxes, box_nodes: nodes, box_bytes: nodeBytes, bytes_per_box: bytesPerBox };
}

function perSlab(slabs: readonly SlabReport[], prefix: string, describe: (slab: SlabReport) => Stats): Stats {
  return Object.fromEntries(
    slabs.flatMap((slab) =>
      Object.entries(describe(slab)).map(([name, value]) => [`${prefix}${slab.id}:${name}`, value]),
    ),
  );
}

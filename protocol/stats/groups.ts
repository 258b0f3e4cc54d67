import { ClassCounter } from "../../store/counters.js";
import type { Store } from "../../store/store.js";
import type { Slab } from "../../store/survey.js";
import type { Stats } from "../host.js";
import type { Context } from "../turn.js";
import { generalStats } from "./general.js";

/** What `stats <name>` reports, in pieces that are each quick to make. Undefined if there is no such group. */
export function statsGroup(name: string, { store, host }: Context): Iterable<Stats> | undefined {
  switch (name) {
    case "":
      return [generalStats(store.counters, store.usage(), store.gauges.boxUsage(), host.facts, store.now)];
    case "settings":
      return [{ ...host.facts.settings, box_dimensions: host.facts.boxDimensions, verbosity: host.verbosity.level }];
    case "items":
      return [itemStats(store)];
    case "slabs":
      return [slabStats(store)];
    case "sizes":
      return [sizeStats(store)];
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

function itemStats({ survey, counters }: Store): Stats {
  return perSlab(survey.slabs(), "items:", ({ items, usedChunks, chunkBytes, sizeClass }) => ({
    number: items,
    mem_requested: usedChunks * chunkBytes,
    evicted: counters.totalInClass(ClassCounter.evictions, sizeClass),
  }));
}

function slabStats({ survey, counters }: Store): Stats {
  const slabs = survey.slabs();
  const each = perSlab(slabs, "", ({ chunkBytes, chunksPerSpan, spans, usedChunks, sizeClass }) => ({
    chunk_size: chunkBytes,
    chunks_per_page: chunksPerSpan,
    total_pages: spans,
    total_chunks: spans * chunksPerSpan,
    used_chunks: usedChunks,
    free_chunks: spans * chunksPerSpan - usedChunks,
    cmd_set: counters.totalInClass(ClassCounter.sets, sizeClass) + counters.totalInClass(ClassCounter.swaps, sizeClass),
    cas_hits: counters.totalInClass(ClassCounter.casHits, sizeClass),
    cas_badval: counters.totalInClass(ClassCounter.casBadValue, sizeClass),
  }));
  return { ...each, active_slabs: slabs.length, total_malloced: slabs.reduce((sum, { bytes }) => sum + bytes, 0) };
}

/** Items by the size of their block. The large ones stand together, under their mean. */
function sizeStats({ survey }: Store): Stats {
  const slabs = survey.slabs().filter(({ items }) => items > 0);
  return Object.fromEntries(
    slabs.map(({ items, usedChunks, chunkBytes }) => [Math.round((usedChunks * chunkBytes) / items), items]),
  );
}

/** From the allocator's accounts, so that it costs no walk. */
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

function perSlab(slabs: readonly Slab[], prefix: string, describe: (slab: Slab) => Stats): Stats {
  return Object.fromEntries(
    slabs.flatMap((slab) =>
      Object.entries(describe(slab)).map(([name, value]) => [`${prefix}${slab.id}:${name}`, value]),
    ),
  );
}

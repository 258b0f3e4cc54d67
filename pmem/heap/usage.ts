/** How much of the heap is used and free, computed from its counters without a scan. */

import type { Length } from "../../base/units.js";
import { Size } from "../layout.js";
import type { HeapMetadata } from "./metadata.js";
import type { SizeClass } from "./size-classes.js";

/** A leaf is any block that is not a node of an index, such as an item. Bytes count whole blocks. */
export interface Usage {
  leaves: number;
  leafBytes: Length;
  nodes: number;
  nodeBytes: Length;
}

export function usageOf(metadata: HeapMetadata, classes: readonly SizeClass[] = metadata.classes.all): Usage {
  const usage: Usage = { leaves: 0, leafBytes: 0, nodes: 0, nodeBytes: 0 };
  for (const sizeClass of classes) {
    const blocks = metadata.takenOf(sizeClass);
    const bytes = sizeClass.isLarge ? metadata.pagesOf(sizeClass) * Size.page : blocks * sizeClass.blockBytes;
    usage[sizeClass.holdsNodes ? "nodes" : "leaves"] += blocks;
    usage[sizeClass.holdsNodes ? "nodeBytes" : "leafBytes"] += bytes;
  }
  return usage;
}

export function freePagesOf(metadata: HeapMetadata): number {
  let free = metadata.geometry.heapPages;
  for (const sizeClass of metadata.classes.all) free -= metadata.pagesOf(sizeClass);
  return free;
}

/** The free blocks within the spans of a class that is not large. */
export function freeBlocksOf(metadata: HeapMetadata, sizeClass: SizeClass): number {
  return (metadata.pagesOf(sizeClass) / sizeClass.spanPages) * sizeClass.spanBlocks - metadata.takenOf(sizeClass);
}

/** How much of the heap is used and free, computed from its counters without a scan. */
import { Size } from "../layout.js";
import type { Length } from "../units.js";
import type { Ledger } from "./ledger.js";
import type { SizeClass } from "./size-classes.js";

/** A leaf is any block that is not a node of an index, such as an item. Bytes count whole blocks. */
export interface Usage {
  leaves: number;
  leafBytes: Length;
  nodes: number;
  nodeBytes: Length;
}

export function usageOf(ledger: Ledger, classes: readonly SizeClass[] = ledger.classes.all): Usage {
  const usage: Usage = { leaves: 0, leafBytes: 0, nodes: 0, nodeBytes: 0 };
  for (const sizeClass of classes) {
    const blocks = ledger.takenOf(sizeClass);
    const bytes = sizeClass.isLarge ? ledger.pagesOf(sizeClass) * Size.page : blocks * sizeClass.blockBytes;
    usage[sizeClass.holdsNodes ? "nodes" : "leaves"] += blocks;
    usage[sizeClass.holdsNodes ? "nodeBytes" : "leafBytes"] += bytes;
  }
  return usage;
}

export function freePagesOf(ledger: Ledger): number {
  let free = ledger.geometry.heapPages;
  for (const sizeClass of ledger.classes.all) free -= ledger.pagesOf(sizeClass);
  return free;
}

/** The free blocks within the spans of a class that is not large. */
export function freeBlocksOf(ledger: Ledger, sizeClass: SizeClass): number {
  return (ledger.pagesOf(sizeClass) / sizeClass.spanPages) * sizeClass.spanBlocks - ledger.takenOf(sizeClass);
}

import type { Ledger } from "../pmem/heap/ledger.js";
import { freePagesOf, type Usage, usageOf } from "../pmem/heap/usage.js";
import { Size } from "../pmem/layout.js";
import type { Length } from "../pmem/units.js";

export type Use = "items" | "index" | "slack" | "free" | "metadata";

/**
 * The pool's levels, from the allocator's accounts. It takes no lock and walks nothing, so beside a writer its figures
 * can be an operation apart from one another.
 */
export class Gauges {
  constructor(private readonly ledger: Ledger) {}

  usage(): Usage {
    return usageOf(this.ledger);
  }

  /** Slack is the free blocks and odd ends of pages that a class has. The five add up to the pool. */
  bytesByUse({ leafBytes, nodeBytes }: Usage): Record<Use, Length> {
    const { poolBytes, heapPages } = this.ledger.geometry;
    const heapBytes = heapPages * Size.page;
    const free = Math.max(0, freePagesOf(this.ledger)) * Size.page;
    const slack = Math.max(0, heapBytes - free - leafBytes - nodeBytes);
    return { items: leafBytes, index: nodeBytes, slack, free, metadata: poolBytes - heapBytes };
  }

  /** How many nodes the index has, by their size in bytes, or "large" for those of whole pages. */
  nodesBySize(): Map<string, number> {
    const nodes = new Map<string, number>();
    for (const sizeClass of this.ledger.classes.all) {
      const size = sizeClass.isLarge ? "large" : String(sizeClass.blockBytes);
      if (sizeClass.holdsNodes) nodes.set(size, (nodes.get(size) ?? 0) + this.ledger.takenOf(sizeClass));
    }
    return nodes;
  }
}

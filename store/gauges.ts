import type { Ledger } from "../pmem/heap/ledger.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { freePagesOf, type Usage, usageOf } from "../pmem/heap/usage.js";
import { Size } from "../pmem/layout.js";
import type { Length } from "../pmem/units.js";
import { boxCount } from "./boxes/box-index.js";
import { boxClassesOf } from "./boxes/kind.js";

export type Use = "items" | "index" | "boxes" | "slack" | "free" | "metadata";

export interface BoxUsage extends Pick<Usage, "nodes" | "nodeBytes"> {
  boxes: number;
}

/**
 * The pool's levels, from the allocator's accounts. It takes no lock and walks nothing, so beside a writer its figures
 * can be an operation apart from one another.
 */
export class Gauges {
  private readonly boxClasses: readonly SizeClass[];
  private readonly otherClasses: readonly SizeClass[];

  constructor(private readonly ledger: Ledger) {
    this.boxClasses = boxClassesOf(ledger);
    this.otherClasses = ledger.classes.all.filter((sizeClass) => !this.boxClasses.includes(sizeClass));
  }

  /** Of the items and the index of their keys. */
  usage(): Usage {
    return usageOf(this.ledger, this.otherClasses);
  }

  /** Of the tree of boxes. Those of dead items count until they are swept. */
  boxUsage(): BoxUsage {
    const { nodes, nodeBytes } = usageOf(this.ledger, this.boxClasses);
    return { boxes: boxCount(this.ledger.medium), nodes, nodeBytes };
  }

  /** Slack is the free blocks and odd ends of pages that a class has. The six add up to the pool. */
  bytesByUse({ leafBytes, nodeBytes }: Usage): Record<Use, Length> {
    const { poolBytes, heapPages } = this.ledger.geometry;
    const heapBytes = heapPages * Size.page;
    const free = Math.max(0, freePagesOf(this.ledger)) * Size.page;
    const boxes = this.boxUsage().nodeBytes;
    const slack = Math.max(0, heapBytes - free - leafBytes - nodeBytes - boxes);
    return { items: leafBytes, index: nodeBytes, boxes, slack, free, metadata: poolBytes - heapBytes };
  }

  /** How many nodes the index has, by their size in bytes, or "large" for those of whole pages. */
  nodesBySize(): Map<string, number> {
    const nodes = new Map<string, number>();
    for (const sizeClass of this.otherClasses) {
      const size = sizeClass.isLarge ? "large" : String(sizeClass.blockBytes);
      if (sizeClass.holdsNodes) nodes.set(size, (nodes.get(size) ?? 0) + this.ledger.takenOf(sizeClass));
    }
    return nodes;
  }
}

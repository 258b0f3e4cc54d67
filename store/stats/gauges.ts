/**
 * How much of the pool is in use, from the allocator's metadata. It takes no lock, so during a write its figures can
 * disagree by one operation.
 */
import type { Length, Seconds } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { freePagesOf, type Usage, usageOf } from "../../pmem/heap/usage.js";
import { Size } from "../../pmem/layout.js";
import { boxCount } from "../boxes/box-index.js";
import { boxClassesOf } from "../boxes/kind.js";
import type { UsageMarks } from "../item/usage-marks.js";
import { Ages } from "./ages.js";
import { type Slab, type SlabUsage, slabsOf } from "./slabs.js";

export type Use = "items" | "index" | "boxes" | "slack" | "free" | "metadata";

export interface BoxUsage extends Pick<Usage, "nodes" | "nodeBytes"> {
  boxes: number;
}

export class Gauges {
  private readonly boxClasses: readonly SizeClass[];
  private readonly otherClasses: readonly SizeClass[];
  private readonly slabs: readonly Slab[];
  private readonly oldest: Ages | undefined;

  /** Without `marks`, `ages` returns nothing. */
  constructor(
    private readonly metadata: HeapMetadata,
    marks?: UsageMarks,
  ) {
    this.slabs = slabsOf(metadata);
    this.oldest = marks && new Ages(metadata, marks);
    this.boxClasses = boxClassesOf(metadata);
    this.otherClasses = metadata.classes.all.filter((sizeClass) => !this.boxClasses.includes(sizeClass));
  }

  /** What the items and the index of their keys use. */
  usage(): Usage {
    return usageOf(this.metadata, this.otherClasses);
  }

  /** What the tree of boxes uses. The boxes of dead items count until they are swept. */
  boxUsage(): BoxUsage {
    const { nodes, nodeBytes } = usageOf(this.metadata, this.boxClasses);
    return { boxes: boxCount(this.metadata.medium), nodes, nodeBytes };
  }

  /** Slack is the unused space in pages that belong to a size class. The six figures add up to the pool's size. */
  bytesByUse({ leafBytes, nodeBytes }: Usage): Record<Use, Length> {
    const { poolBytes, heapPages } = this.metadata.geometry;
    const heapBytes = heapPages * Size.page;
    const free = Math.max(0, freePagesOf(this.metadata)) * Size.page;
    const boxes = this.boxUsage().nodeBytes;
    const slack = Math.max(0, heapBytes - free - leafBytes - nodeBytes - boxes);
    return { items: leafBytes, index: nodeBytes, boxes, slack, free, metadata: poolBytes - heapBytes };
  }

  slabUsage(): [Slab, SlabUsage][] {
    return this.slabs.map((slab) => [slab, slab.usage(this.metadata)]);
  }

  /** How many items there are, by the size of their block. All large items are one entry, with their mean size. */
  itemsBySize(): [bytes: Length, items: number][] {
    return this.slabs
      .flatMap(({ classes }) => classes.map((sizeClass) => usageOf(this.metadata, [sizeClass])))
      .filter(({ leaves }) => leaves > 0)
      .map(({ leaves, leafBytes }) => [Math.round(leafBytes / leaves), leaves]);
  }

  /** See `Ages.measure`. */
  ages(now: Seconds, since: Seconds): Map<SizeClass, Seconds> {
    return this.oldest?.measure(now, since) ?? new Map();
  }

  /** How many nodes the index has, by their size in bytes, or "large" for those of whole pages. */
  nodesBySize(): Map<string, number> {
    const nodes = new Map<string, number>();
    for (const sizeClass of this.otherClasses) {
      const size = sizeClass.isLarge ? "large" : String(sizeClass.blockBytes);
      if (sizeClass.holdsNodes) nodes.set(size, (nodes.get(size) ?? 0) + this.metadata.takenOf(sizeClass));
    }
    return nodes;
  }
}

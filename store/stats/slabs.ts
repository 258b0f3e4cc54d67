/**
 * Our size classes, in the terms of memcached's slabs. Clients ask only for the ids 1 to 63, and a pool has up to 89
 * classes of items. So above 256 bytes two neighbouring classes make one slab. Items above 64 KiB are the last slab.
 */

import type { Length } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Size } from "../../pmem/layout.js";

export const SLAB_ID_MAX = 63;
const SINGLE_CLASS_MAX_BYTES: Length = 256;

export interface SlabUsage {
  items: number;
  /** The size of all its pages. */
  bytes: Length;
  usedBytes: Length;
  spans: number;
  chunks: number;
  usedChunks: number;
}

export class Slab {
  constructor(
    /** From 1, by size. */
    readonly id: number,
    readonly classes: readonly SizeClass[],
  ) {}

  /** The size of its largest block. Large items count as chunks of one page. */
  get chunkBytes(): Length {
    return Math.max(...this.classes.map(({ blockBytes }) => blockBytes)) || Size.page;
  }

  /** Without the lock, the figures can disagree by one operation. */
  usage(metadata: HeapMetadata): SlabUsage {
    const usage: SlabUsage = { items: 0, bytes: 0, usedBytes: 0, spans: 0, chunks: 0, usedChunks: 0 };
    for (const sizeClass of this.classes) {
      const [items, pages] = [metadata.takenOf(sizeClass), metadata.pagesOf(sizeClass)];
      const spans = sizeClass.isLarge ? pages : pages / sizeClass.spanPages;
      const usedChunks = sizeClass.isLarge ? pages : items;
      usage.items += items;
      usage.bytes += pages * Size.page;
      usage.usedBytes += usedChunks * (sizeClass.blockBytes || Size.page);
      usage.spans += spans;
      usage.chunks += spans * sizeClass.spanBlocks;
      usage.usedChunks += usedChunks;
    }
    return usage;
  }
}

/** In the order of their ids. */
export function slabsOf({ classes }: HeapMetadata): Slab[] {
  const small = classes.all.filter(({ holdsNodes, isLarge }) => !holdsNodes && !isLarge);
  const slabs: Slab[] = [];
  while (small.length > 0) {
    slabs.push(new Slab(slabs.length + 1, small.splice(0, small[0].blockBytes <= SINGLE_CLASS_MAX_BYTES ? 1 : 2)));
  }
  return [...slabs, new Slab(slabs.length + 1, [classes.large])];
}

/** Lists the items of a pool without its index, for copying and for salvage. */
import type { Length, Page, Seconds } from "../../base/units.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Size } from "../../pmem/layout.js";
import { EvictionClock } from "../item/eviction-clock.js";
import { ExpiryRules } from "../item/expiry.js";
import { Item } from "../item/item.js";

export interface Losses {
  /** Blocks that are taken, and hold no intact item. */
  damaged: number;
}

/**
 * The live items that pass their checksums, in the order in which eviction would reach them. It reads the allocator's
 * metadata, trusts no count in it, and reads no item from `endPage` on. So it finishes however damaged the pool is.
 */
export function* liveItems(heap: Heap, endPage: Page, now: Seconds, losses: Losses = { damaged: 0 }): Generator<Item> {
  const { metadata, medium, geometry } = heap;
  const item = new Item(medium);
  const expiryRules = new ExpiryRules(medium, { now });
  if (expiryRules.isFlushDue) return;
  const hand = new EvictionClock(medium, geometry).hand;
  for (let passed = 0; passed < geometry.heapPages; passed++) {
    const span = geometry.firstHeapPage + ((hand - geometry.firstHeapPage + passed) % geometry.heapPages);
    const sizeClass = metadata.classAt(span);
    for (let slot = 0; sizeClass?.holdsNodes === false && slot < sizeClass.spanBlocks; slot++) {
      if (!metadata.isTaken(span, slot)) continue;
      const room = roomAt(sizeClass, span, slot, endPage);
      if (room <= 0 || !item.isIntactAt(metadata.blockAt(sizeClass, span, slot), room)) losses.damaged++;
      else if (!expiryRules.isDead(item)) yield item;
    }
  }
}

/** The largest size that an item in this block could have. */
function roomAt(sizeClass: SizeClass, span: Page, slot: number, endPage: Page): Length {
  const endOfWindow = (span | (Size.pagesPerWindow - 1)) + 1;
  const left = (Math.min(endPage, endOfWindow) - span) * Size.page - slot * sizeClass.blockBytes;
  return sizeClass.isLarge ? left : Math.min(left, sizeClass.blockBytes);
}

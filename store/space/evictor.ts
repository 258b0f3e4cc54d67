/**
 * Chooses the items to evict, by CLOCK with counters. One hand (see item/eviction-clock.ts) goes over the spans of
 * every size class, so an item's use decides, and not its size. A read adds one to an item's credit, a pass of the hand
 * subtracts one, and an item with no credit is evicted.
 *
 * Young items are skipped. When most items have credit the hand moves fast, and would otherwise evict an item that was
 * written a moment ago and has had no chance to be read.
 */
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { Mark } from "../item/usage-marks.js";
import type { SpaceParts } from "./parts.js";
import type { Victims } from "./victims.js";

/** Which items eviction protects. A used item is one that has credit. */
export const enum EvictionLevel {
  spareYoungAndUsed,
  spareYoung,
  spareNone,
}

export class Evictor {
  private readonly metadata: HeapMetadata;

  constructor(
    private readonly parts: SpaceParts,
    private readonly victims: Victims,
  ) {
    this.metadata = parts.items.heap.metadata;
  }

  /** Passes over one span, and returns whether that freed anything. */
  advance(level: EvictionLevel): boolean {
    const { metadata } = this;
    const { heap, marks } = this.parts.items;
    const clock = this.parts.evictionClock;
    const span = clock.hand;
    const sizeClass = metadata.classAt(span);
    clock.moveHand(span + (sizeClass === undefined ? 1 : metadata.pagesIn(span)));
    if (sizeClass === undefined || (sizeClass.isLarge && heap.held.has(span))) return false;
    // An empty span was reserved for a write that did not happen. A span of small nodes stays for the next write.
    if (metadata.takenIn(span) === 0 && (sizeClass.isLarge || !sizeClass.holdsNodes)) {
      heap.close(span);
      return true;
    }
    if (sizeClass.holdsNodes) return false;
    const youngEpochs = level === EvictionLevel.spareNone ? 0 : clock.youngEpochs();
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (!metadata.holds(sizeClass, span, slot)) continue;
      const block = metadata.blockAt(sizeClass, span, slot);
      const mark = marks.markOf(block);
      if ((youngEpochs & (1 << ((mark >> Mark.epochShift) & Mark.epochMax))) !== 0) continue;
      const isSpared = (mark & Mark.creditMax) > 0 && level === EvictionLevel.spareYoungAndUsed;
      // This also clears the epoch, so that the item does not look young again when the epochs wrap.
      if (isSpared) marks.setMark(block, (mark & ~(Mark.epochMax << Mark.epochShift)) - 1);
      else this.victims.add(block);
    }
    return this.victims.finish();
  }
}

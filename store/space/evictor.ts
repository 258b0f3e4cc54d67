import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { Mark } from "../item/usage-marks.js";
import type { SpaceParts } from "./parts.js";
import type { Victims } from "./victims.js";

/** Which items a pass of the hand spares. */
export const enum EvictionLevel {
  spareYoungAndUsed,
  spareYoung,
  spareNone,
}

/**
 * CLOCK with counters. One hand goes over the spans of every class, so that items compete by use alone, whatever their
 * size. A read earns an item a credit, a pass of the hand costs one, and an item with none is evicted.
 *
 * The hand passes over young items. When most items have credit it turns fast, and would otherwise take an item that
 * was written a moment ago and has had no chance to be read.
 * @singleton
 */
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
    if (sizeClass === undefined) return false;
    // Reserved for a write that did not happen. An index keeps its small spans for the next.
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
      // This also clears the epoch, before it can come round and look young again.
      if (isSpared) marks.setMark(block, (mark & ~(Mark.epochMax << Mark.epochShift)) - 1);
      else this.victims.add(block);
    }
    return this.victims.finish();
  }
}

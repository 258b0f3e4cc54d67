/**
 * Chooses the items to evict, by CLOCK with counters. One hand (see item/eviction-clock.ts) goes over the spans of
 * every size class. A read adds one to an item's credit, a visit of the hand subtracts one, and an item with no credit
 * is evicted.
 *
 * The room of one large item holds many small ones, so use is weighed against size: the hand visits large items in every
 * lap, and items of 1/n of their size once in √n laps. Once in n laps gains few more hits, and loses many more bytes.
 * Large and small are taken from recent writes. So where those have one size, every span is visited in every lap, and
 * the items of an earlier load do not stay for being small.
 *
 * Young items are skipped. When most items have credit the hand moves fast, and would otherwise evict an item that was
 * written a moment ago and has had no chance to be read.
 */
import { mix } from "../../base/checksum.js";
import type { Length, Page } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Size } from "../../pmem/layout.js";
import { Mark } from "../item/usage-marks.js";
import type { SpaceParts } from "./parts.js";
import type { Victims } from "./victims.js";

/** The smallest items are visited once in this many laps. One step skips at most as many spans, at a few loads each. */
const LAPS_PER_VISIT_MAX = 32;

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

  /** Visits at most one span, and returns whether that freed anything. */
  advance(level: EvictionLevel): boolean {
    const { metadata } = this;
    const { heap, marks } = this.parts.items;
    const clock = this.parts.evictionClock;
    if (level === EvictionLevel.spareYoungAndUsed && !this.skipToDueSpan()) return false;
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
    const youngEpochs = level === EvictionLevel.spareNone ? 0 : clock.youngEpochs(this.blockBytesIn(span, sizeClass));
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

  /** Moves the hand past the spans that this lap does not visit. Returns false if it reaches its limit first. */
  private skipToDueSpan(): boolean {
    const clock = this.parts.evictionClock;
    for (let skipped = 0; skipped < LAPS_PER_VISIT_MAX; skipped++) {
      const span = clock.hand;
      if (this.isDue(span)) return true;
      clock.moveHand(span + this.metadata.pagesIn(span));
    }
    return false;
  }

  private isDue(span: Page): boolean {
    const sizeClass = this.metadata.classAt(span);
    if (sizeClass === undefined || sizeClass.holdsNodes || this.metadata.takenIn(span) === 0) return true;
    const { written, lap } = this.parts.evictionClock;
    const timesSmaller = written.large / Math.max(this.blockBytesIn(span, sizeClass), written.small);
    const lapsPerVisit = Math.min(Math.round(Math.sqrt(timesSmaller)), LAPS_PER_VISIT_MAX) | 0;
    // The hash spreads the visits to neighbouring spans over the laps.
    return lapsPerVisit <= 1 || (lap + (mix(0, span) >>> 16)) % lapsPerVisit === 0;
  }

  private blockBytesIn(span: Page, sizeClass: SizeClass): Length {
    return sizeClass.isLarge ? this.metadata.pagesIn(span) * Size.page : sizeClass.blockBytes;
  }
}

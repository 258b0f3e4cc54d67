/**
 * Estimates how long the oldest items of each size class have been idle. It needs no lock.
 *
 * No list keeps items in order of use, and a walk of all items would take longer in a larger pool. So each call looks
 * in three places: where eviction comes next, where it found the oldest last time, and one more part of the heap. The
 * result is a real item's idle time, but an older item may exist.
 */
import type { Page, Seconds } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { Limit, wrapToHeap } from "../../pmem/layout.js";
import { EvictionClock } from "../item/eviction-clock.js";
import type { UsageMarks } from "../item/usage-marks.js";

/** A search covers 128 MiB of the pool, and skips a class once it has seen this many items of it. */
const PAGES_PER_SEARCH = 8192;
const ITEMS_PER_CLASS = 1024;

/** The longest idle item that was seen in a class. */
interface Oldest {
  readonly idle: Seconds;
  readonly span: Page;
}

export class Ages {
  private readonly clock: EvictionClock;
  private readonly seen: Int32Array = new Int32Array(Limit.sizeClasses);
  private oldest: Map<SizeClass, Oldest> = new Map();
  private nextPart: Page = 0;

  constructor(
    private readonly metadata: HeapMetadata,
    private readonly marks: UsageMarks,
  ) {
    this.clock = new EvictionClock(metadata.medium, metadata.geometry);
  }

  /** An item with no recorded use counts as idle from the time `since`. A class in which it saw no item is left out. */
  measure(now: Seconds, since: Seconds): Map<SizeClass, Seconds> {
    const before = this.oldest;
    const visit = (page: Page): void => this.visit(page, now, Math.max(0, now - since));
    this.oldest = new Map();
    this.seen.fill(0);
    for (const { span } of before.values()) visit(span);
    this.search(this.clock.hand, visit);
    if (this.metadata.geometry.heapPages > PAGES_PER_SEARCH) this.nextPart = this.search(this.nextPart, visit);
    return new Map(Array.from(this.oldest, ([sizeClass, { idle }]) => [sizeClass, idle]));
  }

  /** Returns the page after the last one that it visited. */
  private search(from: Page, visit: (page: Page) => void): Page {
    const { geometry } = this.metadata;
    let page = from;
    this.seen.fill(0);
    for (let left = Math.min(PAGES_PER_SEARCH, geometry.heapPages); left > 0; left--) {
      page = wrapToHeap(geometry, page);
      visit(page++);
    }
    return page;
  }

  private visit(span: Page, now: Seconds, unrecorded: Seconds): void {
    const { metadata, seen } = this;
    const sizeClass = metadata.classAt(span);
    if (sizeClass === undefined || sizeClass.holdsNodes || seen[sizeClass.id] >= ITEMS_PER_CLASS) return;
    let idle = -1;
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (!metadata.isTaken(span, slot)) continue;
      idle = Math.max(idle, this.marks.idleSeconds(metadata.blockAt(sizeClass, span, slot), now) ?? unrecorded);
      seen[sizeClass.id]++;
    }
    if (idle > (this.oldest.get(sizeClass)?.idle ?? -1)) this.oldest.set(sizeClass, { idle, span });
  }
}

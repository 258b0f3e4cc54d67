import type { Geometry } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import type { Page, Ref } from "../../pmem/units.js";
import { Root } from "../root.js";

/** The hand of the eviction clock, which goes round the pages of the heap. All threads and all starts share it. */
export class Hand {
  constructor(
    private readonly medium: Medium,
    private readonly geometry: Geometry,
  ) {}

  get page(): Page {
    return wrapToHeap(this.geometry, this.medium.loadFixed(Root.clockHand));
  }

  moveTo(page: Page): void {
    this.medium.storeFixed(Root.clockHand, page);
  }

  /**
   * The credit that lets a new item at `block` live for at least half a turn. Until the hand first moves none is
   * needed, since the heap fills in the order that the hand goes.
   */
  graceAt(block: Ref): number {
    if (this.medium.loadFixed(Root.clockHand) === 0) return 0;
    const pages = this.geometry.pageCount - this.geometry.firstHeapPage;
    const ahead = this.geometry.pageOf(block) - this.page;
    return 2 * (ahead < 0 ? ahead + pages : ahead) < pages ? 1 : 0;
  }
}

/** Any number that is not a page of the heap stands for its first. */
export function wrapToHeap(geometry: Geometry, page: Page): Page {
  return page >= geometry.firstHeapPage && page < geometry.pageCount ? page : geometry.firstHeapPage;
}

/**
 * Joins holes, which are runs of free pages, by moving the spans between them down. It is for a pool that has much free
 * space, but only in holes that are too short for the items around them.
 *
 *   before   ░░░░ A A A ░░ B B B B B ░░░     B fits in no hole
 *   step 1   A A A ░░░░░░ B B B B B ░░░      now it does
 *   step 2   A A A B B B B B ░░░░░░░░░
 *
 * A span never moves onto its own pages, because a crash must leave one whole copy. So a span that fits in no hole stays.
 */
import type { Page } from "../../base/units.js";
import type { HeapMetadata } from "../../pmem/heap/metadata.js";
import { NO_PAGE } from "../../pmem/heap/page-sets.js";
import type { Placement } from "../../pmem/heap/placement.js";
import { NO_CLASS } from "../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../pmem/heap/usage.js";
import { withinOneWindow } from "../../pmem/layout.js";
import type { Compactor } from "./compactor.js";

/** It slides only while one page in this many is free, since it moves up to as many pages for each one that it gains. */
const PAGES_PER_FREE_PAGE = 8;
/** The pages that one search for room may move, for each page that it needs. */
const MOVES_PER_PAGE = 2 * PAGES_PER_FREE_PAGE;
/** The moves that may fail in one search. Each of them has looked at many holes. */
const FAILURES_MAX = 24;
/** The holes that one slide may look at. */
const HOLES_MAX = 1024;

export class Slider {
  /** Where the next slide starts, so that it does not try the same holes again. */
  private cursor: Page = 0;
  // What the current search for room has used.
  private movedPages: number = 0;
  private failures: number = 0;

  constructor(
    private readonly metadata: HeapMetadata,
    private readonly placement: Placement,
    private readonly compactor: Compactor,
  ) {}

  startSearch(): void {
    this.movedPages = 0;
    this.failures = 0;
  }

  /** Tries to free `pages` in a row. It evicts nothing. */
  makeRun(pages: number): boolean {
    const { metadata, placement } = this;
    const { heapPages, pageCount } = metadata.geometry;
    if (freePagesOf(metadata) * PAGES_PER_FREE_PAGE < heapPages) return false;
    // A span of this length was found to fit in no hole.
    let tooLong = pages;
    for (let holes = 0; holes < HOLES_MAX && this.movedPages < pages * MOVES_PER_PAGE; holes++) {
      const start = this.nextHole();
      if (start === NO_PAGE) return false;
      const end = this.endOfHole(start, pages);
      if (end - start === pages) {
        placement.searchFrom(start);
        return true;
      }
      this.cursor = end;
      if (end === pageCount || metadata.isFree(end)) continue;
      const spanPages = metadata.pagesIn(end);
      if (spanPages <= end - start) placement.searchFrom(start);
      else if (spanPages >= tooLong || this.failures >= FAILURES_MAX) continue;
      if (this.compactor.clear(end, spanPages, false)) {
        this.movedPages += spanPages;
        this.cursor = start;
      } else {
        tooLong = spanPages;
        this.failures++;
      }
    }
    return false;
  }

  private nextHole(): Page {
    const { sets } = this.metadata;
    const hole = sets.next(NO_CLASS, this.cursor);
    return hole === NO_PAGE ? sets.first(NO_CLASS) : hole;
  }

  /** It looks at no more than `pages`. A hole ends with its window, since no span lies in two. */
  private endOfHole(start: Page, pages: number): Page {
    const { metadata } = this;
    let end = start + 1;
    while (end - start < pages && end < metadata.geometry.pageCount && metadata.isFree(end)) {
      if (withinOneWindow(start, end - start + 1) !== start) break;
      end++;
    }
    return end;
  }
}

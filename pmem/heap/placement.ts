/** Chooses the span for each new block, and the free pages for each new span. */

import type { Page } from "../../base/units.js";
import { withinOneWindow } from "../layout.js";
import type { HeapMetadata } from "./metadata.js";
import { NO_PAGE } from "./page-sets.js";
import { NO_CLASS, type SizeClass } from "./size-classes.js";

/**
 * A search gives up after this many runs of free pages that are too short. The store then moves blocks to make a run.
 */
const SHORT_RUNS_MAX = 1024;

/** It prefers the lowest pages, and avoids a range that is being cleared. */
export class Placement {
  /** The first page of the span that this thread last closed. */
  lastFreed: Page = 0;
  private avoidFrom: Page = 0;
  private avoidTo: Page = 0;
  private runSearchStart: Page = 0;
  /** This thread has freed no run below this page that it has not used again. */
  private lowestFreed: Page = 0;

  constructor(private readonly metadata: HeapMetadata) {}

  /** Places nothing in the pages from `from` up to `to`, which must start at a span or a free page. */
  avoid(from: Page, to: Page): void {
    this.avoidFrom = from;
    this.avoidTo = to;
  }

  /** Allows the avoided pages again, and looks there first for the next run. */
  stopAvoiding(): void {
    this.runSearchStart = this.avoidFrom;
    this.avoid(0, 0);
  }

  /**
   * The search for the next run starts here, because these pages are in memory, already dirty, and perhaps still
   * cached.
   */
  noteFreed(span: Page, pages: number): void {
    this.lastFreed = span;
    if (pages === 1) return;
    this.runSearchStart = span;
    this.lowestFreed = Math.min(this.lowestFreed, span);
  }

  /** The search for the next run starts at `page`. */
  searchFrom(page: Page): void {
    this.runSearchStart = page;
  }

  hasRoom(sizeClass: SizeClass): boolean {
    return this.avoidTo === 0 ? !this.metadata.sets.isEmpty(sizeClass.id) : this.spanWithRoom(sizeClass) !== NO_PAGE;
  }

  spanWithRoom(sizeClass: SizeClass): Page {
    return this.outsideAvoided(sizeClass.id, this.metadata.sets.first(sizeClass.id));
  }

  spanWithRoomAfter({ id }: SizeClass, span: Page): Page {
    return this.outsideAvoided(id, this.metadata.sets.next(id, span + 1));
  }

  freeRun(pages: number): Page {
    if (pages === 1) return this.nextFree(0);
    let run = this.freeRunFrom(this.runSearchStart, pages);
    if (run > this.runSearchStart && this.lowestFreed < this.runSearchStart) run = this.lowerRun(run, pages);
    if (run === NO_PAGE && this.runSearchStart > 0) run = this.freeRunFrom(0, pages);
    if (run !== NO_PAGE) this.runSearchStart = run;
    return run;
  }

  /**
   * Many clients can free their blocks first and then reserve new ones. Without this, only the last block would be used
   * again, and the others would take pages that must be faulted in.
   */
  private lowerRun(run: Page, pages: number): Page {
    const lower = this.freeRunFrom(this.lowestFreed, pages);
    this.lowestFreed = lower === NO_PAGE ? run : lower;
    return this.lowestFreed;
  }

  private freeRunFrom(from: Page, pages: number): Page {
    let start = this.nextFree(from);
    for (let tries = 0; start !== NO_PAGE && tries < SHORT_RUNS_MAX; tries++) {
      start = withinOneWindow(start, pages);
      let end = start;
      while (end < start + pages && this.isUsable(end)) end++;
      if (end === start + pages) return start;
      start = this.nextFree(end + 1);
    }
    return NO_PAGE;
  }

  private isUsable(page: Page): boolean {
    return page < this.metadata.geometry.pageCount && this.metadata.isFree(page) && !this.isAvoided(page);
  }

  private nextFree(from: Page): Page {
    return this.outsideAvoided(NO_CLASS, this.metadata.sets.next(NO_CLASS, from));
  }

  private outsideAvoided(set: number, member: Page): Page {
    return this.isAvoided(member) ? this.metadata.sets.next(set, this.avoidTo) : member;
  }

  private isAvoided(page: Page): boolean {
    return page < this.avoidTo && page >= this.avoidFrom;
  }
}

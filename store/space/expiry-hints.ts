/**
 * For each span, a time before which none of its items expires, so that expired items are found without a walk. Above
 * the spans is a tree that keeps the earliest time of each group of 32.
 *
 * The hints are in the pool's page notes, so they survive a restart, but they are never flushed. A wrong hint only
 * causes a needless sweep, or leaves a dead item until eviction reaches it. Times are stored inverted, so that zero
 * means never.
 */

import type { Page, Seconds } from "../../base/units.js";
import { NO_PAGE } from "../../pmem/heap/page-sets.js";
import { type Geometry, levelWidths } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { NEVER } from "../item/item.js";

const enum Group {
  shift = 5,
  size = 1 << shift,
}

const END_OF_TIME: Seconds = 2 ** 32 - 1;

export class ExpiryHints {
  private readonly widths: Int32Array;
  private readonly starts: Int32Array;

  constructor(
    private readonly medium: Medium,
    geometry: Geometry,
  ) {
    this.widths = Int32Array.from(levelWidths(geometry.pageCount, Group.size));
    this.starts = new Int32Array(this.widths.length).fill(geometry.pageNotes);
    for (let level = 1; level < this.widths.length; level++) {
      this.starts[level] = this.starts[level - 1] + 4 * this.widths[level - 1];
    }
  }

  /** Records that an item in `span` expires at `expiry`. */
  lower(span: Page, expiry: Seconds): void {
    // Every level is looked at, because a crash may have come between two of them.
    for (let level = 0, entry = span; level < this.widths.length; level++, entry >>= Group.shift) {
      if (expiry < this.get(level, entry)) this.set(level, entry, expiry);
    }
  }

  /** Records the earliest expiry in `span`, after a sweep has read all its items. */
  replace(span: Page, expiry: Seconds): void {
    this.set(0, span, expiry === NEVER ? END_OF_TIME : expiry);
    for (let level = 1; level < this.widths.length; level++) {
      const entry = span >> (level * Group.shift);
      this.set(level, entry, this.get(level - 1, this.earliestIn(level - 1, entry)));
    }
  }

  isAnyDue(now: Seconds): boolean {
    return this.get(this.widths.length - 1, 0) <= now;
  }

  /** The page whose hint is the earliest, if that is due. The caller must `replace` its hint. */
  nextDue(now: Seconds): Page {
    if (!this.isAnyDue(now)) return NO_PAGE;
    let entry = 0;
    for (let level = this.widths.length - 2; level >= 0; level--) entry = this.earliestIn(level, entry);
    return entry;
  }

  private earliestIn(level: number, group: number): number {
    const end = Math.min((group + 1) << Group.shift, this.widths[level]);
    let earliest = group << Group.shift;
    for (let entry = earliest + 1; entry < end; entry++) {
      if (this.get(level, entry) < this.get(level, earliest)) earliest = entry;
    }
    return earliest;
  }

  private get(level: number, entry: number): Seconds {
    return ~this.medium.loadFixed(this.starts[level] + 4 * entry) >>> 0;
  }

  private set(level: number, entry: number, expiry: Seconds): void {
    this.medium.storeFixed(this.starts[level] + 4 * entry, ~expiry);
  }
}

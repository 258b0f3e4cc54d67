/**
 * One persistent set of pages for each size class, as a tree of bitmaps.
 *
 *   level 2   1 0 0 …            A bit is set exactly when the word below it is not zero,
 *   level 1   0 1 0 1 …          so the next member is found in a few loads at any size of pool.
 *   level 0   … one bit a page
 *
 * Adding and deleting are idempotent and update every level, so that replaying an intent repairs a half-made change.
 */
import { lowestBit } from "../../base/bits.js";
import { expectIntact } from "../../base/errors.js";
import { BASE, type Offset, type Page } from "../../base/units.js";
import { type Geometry, levelWidths, Region } from "../layout.js";
import type { Medium } from "../medium.js";

export const NO_PAGE: Page = -1;

export class PageSets {
  private readonly widths: Int32Array;
  private readonly starts: Int32Array;
  private readonly levels: number;
  private readonly setBytes: number;
  private readonly firstPage: Page;
  private readonly endPage: Page;

  constructor(
    private readonly medium: Medium,
    geometry: Geometry,
  ) {
    this.widths = Int32Array.from(levelWidths(Math.ceil(geometry.pageCount / 32), 32));
    this.levels = this.widths.length;
    this.starts = new Int32Array(this.levels).fill(Region.pageSets);
    for (let level = 1; level < this.levels; level++) {
      this.starts[level] = this.starts[level - 1] + 4 * this.widths[level - 1];
    }
    this.setBytes = geometry.pageSetBytes;
    this.firstPage = geometry.firstHeapPage;
    this.endPage = geometry.pageCount;
  }

  has(set: number, page: Page): boolean {
    return (this.medium.loadFixed(this.wordAt(set, 0, page >> 5)) & (1 << page)) !== 0;
  }

  isEmpty(set: number): boolean {
    return this.medium.loadFixed(this.wordAt(set, this.levels - 1, 0)) === 0;
  }

  readonly add = (set: number, page: Page): void => {
    for (let level = 0, bit = page; level < this.levels; level++, bit >>= 5) {
      const at = this.wordAt(set, level, bit >> 5);
      const word = this.medium.loadFixed(at);
      if ((word & (1 << bit)) === 0) this.write(at, word | (1 << bit));
    }
  };

  readonly delete = (set: number, page: Page): void => {
    for (let level = 0, bit = page; level < this.levels; level++, bit >>= 5) {
      const at = this.wordAt(set, level, bit >> 5);
      const word = this.medium.loadFixed(at) & ~(1 << bit);
      this.write(at, word);
      if (word !== 0) return;
    }
  };

  /**
   * Flushes the page's bit at every level. Recovery needs this, because `add` does not flush a bit that a killed
   * process has already set.
   */
  flush(set: number, page: Page): void {
    for (let level = 0, bit = page; level < this.levels; level++, bit >>= 5) {
      this.medium.flush(BASE, this.wordAt(set, level, bit >> 5), 4);
    }
  }

  first(set: number): Page {
    const top = this.medium.loadFixed(this.wordAt(set, this.levels - 1, 0));
    return top === 0 ? NO_PAGE : this.firstBelow(set, this.levels - 1, lowestBit(top));
  }

  /** The lowest member that is not below `from`. */
  next(set: number, from: Page): Page {
    for (let level = 0, bit = from; level < this.levels && bit >> 5 < this.widths[level]; level++) {
      const word = this.medium.loadFixed(this.wordAt(set, level, bit >> 5)) & (-1 << bit);
      if (word !== 0) return this.firstBelow(set, level, (bit & ~31) + lowestBit(word));
      bit = (bit >> 5) + 1;
    }
    return NO_PAGE;
  }

  /** Whether every upper bit agrees with the word below it. */
  isSound(set: number): boolean {
    for (let level = 1; level < this.levels; level++) {
      for (let word = 0; word < this.widths[level]; word++) {
        const end = Math.min(32 * word + 32, this.widths[level - 1]);
        let summary = 0;
        for (let below = 32 * word; below < end; below++) {
          if (this.medium.loadFixed(this.wordAt(set, level - 1, below)) !== 0) summary |= 1 << below;
        }
        if (summary !== this.medium.loadFixed(this.wordAt(set, level, word))) return false;
      }
    }
    return true;
  }

  private firstBelow(set: number, level: number, bit: number): Page {
    let found = bit;
    for (let below = level - 1; below >= 0; below--) {
      const word = this.medium.loadFixed(this.wordAt(set, below, found));
      expectIntact((word | 0) !== 0, "a set of pages disagrees with its own summary");
      found = (found << 5) + lowestBit(word);
    }
    expectIntact(found >= this.firstPage && found < this.endPage, "a set of pages has a stray member");
    return found;
  }

  private wordAt(set: number, level: number, word: number): Offset {
    return (Math.imul(set, this.setBytes) + this.starts[level] + (word << 2)) | 0;
  }

  private write(at: Offset, word: number): void {
    this.medium.storeFixed(at, word);
    this.medium.flush(BASE, at, 4);
  }
}

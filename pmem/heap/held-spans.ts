/**
 * The empty large spans that are kept for values which are still arriving. Nothing else may take or close them. The threads
 * share this list, and use it under the write lock. It is not in the pool: after a crash such a span is just empty, and
 * recovery closes it.
 *
 *   │ count │ pages in all │ span × 256 │
 */
import type { Page } from "../../base/units.js";

const enum Word {
  count,
  pages,
  spans,
}

const SPANS_MAX = 256;
/** Clients that stall in the middle of a value can keep no more than this part of the heap. */
const HEAP_SHARE_MAX: number = 1 / 8;

export class HeldSpans {
  private readonly words: Int32Array;

  constructor(shared: SharedArrayBuffer = HeldSpans.share()) {
    this.words = new Int32Array(shared);
  }

  static share(): SharedArrayBuffer {
    return new SharedArrayBuffer((Word.spans + SPANS_MAX) * Int32Array.BYTES_PER_ELEMENT);
  }

  canAdd(pages: number, heapPages: number): boolean {
    return this.words[Word.count] < SPANS_MAX && this.words[Word.pages] + pages <= heapPages * HEAP_SHARE_MAX;
  }

  has(span: Page): boolean {
    return this.placeOf(span) >= 0;
  }

  add(span: Page, pages: number): void {
    this.words[Word.spans + this.words[Word.count]++] = span;
    this.words[Word.pages] += pages;
  }

  delete(span: Page, pages: number): void {
    const { words } = this;
    const place = this.placeOf(span);
    words[place] = words[Word.spans + --words[Word.count]];
    words[Word.pages] -= pages;
  }

  private placeOf(span: Page): number {
    const { words } = this;
    for (let place = Word.spans + words[Word.count] - 1; place >= Word.spans; place--)
      if (words[place] === span) return place;
    return -1;
  }
}

/**
 * Where everything lies in a pool.
 *
 *   ┌────────┬───────┬───────┬─────────┬──────────┬───────────┬────────────┬────────────┬──────┬──────┬───
 *   │ header │ state │ roots │ intents │ counters │ page sets │ span table │ page notes │ page │ page │ …
 *   └────────┴───────┴───────┴─────────┴──────────┴───────────┴────────────┴────────────┴──────┴──────┴───
 *   ╰────────── at fixed offsets (Region) ───────╯╰── sized by the number of pages ────╯╰─── the heap ────
 *
 * Everything before the heap takes 0.6% of the pool and lies in its first window. Numbers are little-endian.
 */
import { type Length, MIB, type Offset, type Page, type Ref } from "../base/units.js";

export const enum Size {
  line = 64,
  pageShift = 14,
  page = 1 << pageShift,
  windowShift = 30,
  window = 1 << windowShift,
  pagesPerWindow = window / page,
  blockMinShift = 5,
  blockMin = 1 << blockMinShift,
  root = 4 * line,
  intent = 4 * line,
  classCounters = 8,
  spanRow = 16 + page / blockMin / 8,
  /** Bytes for each page that the store may use as it likes. The heap does not read them. */
  pageNote = 5,
}

export const enum Limit {
  sizeClasses = 128,
  poolMibMin = 2,
  poolMibMax = 128 * 1024,
}

export const enum Region {
  header = 0,
  state = header + 2 * Size.line,
  // Only the header and the state are in the first disk block, so that a torn write of other data cannot damage them.
  indexRoot = 4096,
  boxRoot = indexRoot + Size.root,
  storeRoot = boxRoot + Size.root,
  intents = storeRoot + Size.root,
  classCounters = intents + 2 * Size.intent,
  pageSets = classCounters + Limit.sizeClasses * Size.classCounters,
}

const UNIT_SHIFT_MIN = 3;
const REF_BITS = 31;

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** The number of entries at each level of a tree with `fanOut` over `leaves` entries, from those up to its one root. */
export function levelWidths(leaves: number, fanOut: number): number[] {
  return leaves === 1 ? [1] : [leaves, ...levelWidths(Math.ceil(leaves / fanOut), fanOut)];
}

/** The sizes and offsets that are computed from the size of a pool. */
export class Geometry {
  readonly pageCount: number;
  /** A reference counts units of 2^unitShift bytes: 8 up to 16 GiB, doubling with the pool from there. */
  readonly unitShift: number;
  readonly pageSetBytes: Length;
  readonly spanTable: Offset;
  readonly pageNotes: Offset;
  readonly firstHeapPage: Page;
  private readonly refsPerPageShift: number;

  constructor(readonly poolBytes: Length) {
    // `| 0` makes V8 keep these as small integers. It would keep the result of a division as a boxed double.
    this.pageCount = (poolBytes / Size.page) | 0;
    this.unitShift = Math.max(UNIT_SHIFT_MIN, Math.ceil(Math.log2(poolBytes)) - REF_BITS) | 0;
    this.refsPerPageShift = Size.pageShift - this.unitShift;
    const setWords = levelWidths(Math.ceil(this.pageCount / 32), 32).reduce((sum, words) => sum + words);
    this.pageSetBytes = (setWords * 4) | 0;
    this.spanTable = roundUp(Region.pageSets + Limit.sizeClasses * this.pageSetBytes, Size.line) | 0;
    this.pageNotes = (this.spanTable + this.pageCount * Size.spanRow) | 0;
    this.firstHeapPage = Math.ceil((this.pageNotes + this.pageCount * Size.pageNote) / Size.page) | 0;
  }

  static allows(poolBytes: Length): boolean {
    return poolBytes % MIB === 0 && poolBytes >= Limit.poolMibMin * MIB && poolBytes <= Limit.poolMibMax * MIB;
  }

  get heapPages(): number {
    return this.pageCount - this.firstHeapPage;
  }

  /** The most pages in a row that lie in the heap and in one window. */
  get longestRunPages(): number {
    const inFirstWindow = Math.min(this.pageCount, Size.pagesPerWindow) - this.firstHeapPage;
    return Math.max(inFirstWindow, Math.min(this.pageCount - Size.pagesPerWindow, Size.pagesPerWindow));
  }

  /** At most half the pool, because an item and the one that it replaces are both in the pool for a moment. */
  get itemMaxBytes(): Length {
    return Math.min(this.poolBytes / 2, this.longestRunPages * Size.page);
  }

  pageOf(ref: Ref): Page {
    return ref >> this.refsPerPageShift;
  }

  /** The place `offset` bytes after the start of `page`. */
  refAt(page: Page, offset: Offset): Ref {
    return ((page << this.refsPerPageShift) + (offset >> this.unitShift)) as Ref;
  }

  /** How far `ref` lies after the start of `page`. */
  offsetFrom(page: Page, ref: Ref): Offset {
    return (ref - (page << this.refsPerPageShift)) << this.unitShift;
  }
}

/** The first page from `page` on where a run of `pages` lies within one window. */
export function withinOneWindow(page: Page, pages: number): Page {
  const boundary = (page | (Size.pagesPerWindow - 1)) + 1;
  return page + pages <= boundary ? page : boundary;
}

/** Any number that is not a page of the heap stands for its first. */
export function wrapToHeap(geometry: Geometry, page: Page): Page {
  return page >= geometry.firstHeapPage && page < geometry.pageCount ? page : geometry.firstHeapPage;
}

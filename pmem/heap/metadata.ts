/**
 * The heap's persistent metadata: which pages belong to which class, and which blocks are taken.
 *
 *   span table, a row a page        │ class │ pages │ blocks taken │ unused │ bitmap of blocks … │
 *   counters, a row a class         │ pages │ blocks taken │
 *   page sets                       the free pages; and for each class, its spans that have a free block
 *
 * Only the first page of a span has a class. The count and the bitmap of every other page are zero.
 *
 * The metadata changes only as an intent says, after that intent is durable. Each change is flushed here, and the fence
 * of the next intent makes it durable.
 */
import { lowestBit } from "../../base/bits.js";
import { expectIntact } from "../../base/errors.js";
import { BASE, type Offset, type Page, type Ref } from "../../base/units.js";
import { type Geometry, Region, Size } from "../layout.js";
import type { Medium } from "../medium.js";
import { type Entry, Step } from "./intent.js";
import { NO_PAGE, PageSets } from "./page-sets.js";
import { NO_CLASS, type SizeClass, type SizeClasses } from "./size-classes.js";

const enum SpanField {
  classId = 0,
  pages = classId + 4,
  taken = pages + 4,
  bitmap = taken + 8,
}

const enum CounterField {
  pages = 0,
  taken = pages + 4,
}

export const BITMAP_WORDS: number = (Size.spanRow - SpanField.bitmap) / 4;

export class HeapMetadata {
  readonly sets: PageSets;
  private readonly spanTable: Offset;

  constructor(
    readonly medium: Medium,
    readonly geometry: Geometry,
    readonly classes: SizeClasses,
  ) {
    this.sets = new PageSets(medium, geometry);
    this.spanTable = geometry.spanTable;
  }

  /** The class of the span that starts at `page`, if one does. */
  classAt(page: Page): SizeClass | undefined {
    return this.classes.withId(this.classIdAt(page));
  }

  classIdAt(page: Page): number {
    return this.medium.loadFixed(this.rowOf(page) + SpanField.classId);
  }

  /** The first page of the span that covers `page`, which must not be free. */
  spanOver(page: Page): Page {
    const { firstHeapPage, pageCount } = this.geometry;
    expectIntact(page >= firstHeapPage && page < pageCount, "a reference points outside every span");
    return this.classIdAt(page) !== NO_CLASS ? page : this.spanBefore(page);
  }

  isFree(page: Page): boolean {
    return this.sets.has(NO_CLASS, page);
  }

  pagesIn(span: Page): number {
    return this.medium.loadFixed(this.rowOf(span) + SpanField.pages);
  }

  takenIn(span: Page): number {
    return this.medium.loadFixed(this.rowOf(span) + SpanField.taken);
  }

  isTaken(span: Page, slot: number): boolean {
    return (this.bitmapWord(span, slot >> 5) & (1 << slot)) !== 0;
  }

  /**
   * Like `isTaken`, for a loop that changes the span. During the loop the span may close, and open again for another
   * class.
   */
  holds(sizeClass: SizeClass, span: Page, slot: number): boolean {
    return this.isTaken(span, slot) && this.classIdAt(span) === sizeClass.id;
  }

  /** Whether a taken block of this class starts at `place`, which may be any number. The class must not be large. */
  hasBlockAt(sizeClass: SizeClass, place: Ref): boolean {
    const span = this.spanWithSlotAt(sizeClass, place);
    return span !== NO_PAGE && this.isTaken(span, this.slotOf(sizeClass, span, place));
  }

  /** The span of this class in which a block, taken or free, starts at `place`. The class must not be large. */
  spanWithSlotAt(sizeClass: SizeClass, place: Ref): Page {
    const { firstHeapPage, pageCount } = this.geometry;
    const page = this.geometry.pageOf(place);
    if (page >= pageCount) return NO_PAGE;
    for (let span = page; span > page - sizeClass.spanPages && span >= firstHeapPage; span--) {
      if (this.classIdAt(span) !== sizeClass.id) continue;
      const slot = this.slotOf(sizeClass, span, place);
      return slot < sizeClass.spanBlocks && this.blockAt(sizeClass, span, slot) === place ? span : NO_PAGE;
    }
    return NO_PAGE;
  }

  bitmapWord(span: Page, word: number): number {
    return this.medium.loadFixed(this.rowOf(span) + SpanField.bitmap + (word << 2));
  }

  /** If the bitmap is full, it returns the number of bits in it. */
  firstFreeSlot(span: Page): number {
    const bitmap = this.rowOf(span) + SpanField.bitmap;
    for (let at = 0; at < Size.spanRow - SpanField.bitmap; at += 4) {
      const bits = this.medium.loadFixed((bitmap + at) | 0);
      if (bits !== -1) return (at << 3) + lowestBit(~bits);
    }
    return BITMAP_WORDS << 5;
  }

  blockAt(sizeClass: SizeClass, span: Page, slot: number): Ref {
    return this.geometry.refAt(span, slot * sizeClass.blockBytes);
  }

  slotOf(sizeClass: SizeClass, span: Page, block: Ref): number {
    return sizeClass.isLarge ? 0 : (this.geometry.offsetFrom(span, block) / sizeClass.blockBytes) | 0;
  }

  pagesOf(sizeClass: SizeClass): number {
    return this.medium.loadFixed(this.counters(sizeClass) + CounterField.pages);
  }

  takenOf(sizeClass: SizeClass): number {
    return this.medium.loadFixed(this.counters(sizeClass) + CounterField.taken);
  }

  /** Applies an entry that may have been applied before, in whole or in part, and perhaps not flushed. */
  replay(entry: Entry): void {
    this.apply(entry);
    this.sets.flush(entry.sizeClass.id, entry.span);
    const freed = entry.step === Step.close ? entry.slotOrPages : 0;
    for (let page = entry.span; page < entry.span + freed; page++) this.sets.flush(NO_CLASS, page);
  }

  apply(entry: Entry): void {
    if (entry.step === Step.take || entry.step === Step.free) this.applyToBlock(entry);
    else this.applyToSpan(entry);
  }

  /** Searches backwards, a page at a time, for the start of the span. No span crosses a window, so it stops there. */
  private spanBefore(page: Page): Page {
    const lowest = Math.max(this.geometry.firstHeapPage, page & -Size.pagesPerWindow);
    let span = page;
    while (span > lowest && this.classIdAt(span) === NO_CLASS) span--;
    expectIntact(
      this.classIdAt(span) !== NO_CLASS && page - span < this.pagesIn(span),
      "a page is in use but lies in no span",
    );
    return span;
  }

  private applyToBlock({ step, sizeClass, span, slotOrPages: slot, inSpan, inClass }: Entry): void {
    const row = this.rowOf(span);
    const word = row + SpanField.bitmap + ((slot >> 5) << 2);
    const bits = this.medium.loadFixed(word);
    this.write(word, step === Step.take ? bits | (1 << slot) : bits & ~(1 << slot));
    this.write(row + SpanField.taken, inSpan);
    this.write(this.counters(sizeClass) + CounterField.taken, inClass);
    if (step === Step.take) {
      if (inSpan === sizeClass.spanBlocks) this.sets.delete(sizeClass.id, span);
    } else if (inSpan === sizeClass.spanBlocks - 1) this.sets.add(sizeClass.id, span);
  }

  private applyToSpan({ step, sizeClass, span, slotOrPages: pages, inClass }: Entry): void {
    const opens = step === Step.open;
    this.write(this.rowOf(span) + SpanField.classId, opens ? sizeClass.id : NO_CLASS);
    this.write(this.rowOf(span) + SpanField.pages, pages);
    this.write(this.counters(sizeClass) + CounterField.pages, inClass);
    if (opens) this.sets.add(sizeClass.id, span);
    else this.sets.delete(sizeClass.id, span);
    for (let page = span; page < span + pages; page++) {
      if (opens) this.sets.delete(NO_CLASS, page);
      else this.sets.add(NO_CLASS, page);
    }
  }

  /** `imul` and `| 0` let V8 leave out the checks for overflow. */
  private rowOf(page: Page): Offset {
    return (this.spanTable + Math.imul(page, Size.spanRow)) | 0;
  }

  private counters(sizeClass: SizeClass): Offset {
    return (Region.classCounters + Math.imul(sizeClass.id, Size.classCounters)) | 0;
  }

  private write(at: Offset, value: number): void {
    this.medium.storeFixed(at, value);
    this.medium.flush(BASE, at, 4);
  }
}

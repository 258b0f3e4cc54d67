/**
 * Quick checks of the heap's metadata. It has no checksum, but it records most facts twice. These checks compare the
 * two records, and throw `DamagedPoolError` if they differ. None reads more than one span and its neighbours, or one
 * row for each class.
 */
import { bitCount } from "../../base/bits.js";
import { expectIntact } from "../../base/errors.js";
import type { Page } from "../../base/units.js";
import { type Geometry, withinOneWindow } from "../layout.js";
import { type Entry, Step } from "./intent.js";
import { BITMAP_WORDS, type HeapMetadata } from "./metadata.js";
import { NO_PAGE } from "./page-sets.js";
import { NO_CLASS, type SizeClass } from "./size-classes.js";
import { freeBlocksOf, freePagesOf } from "./usage.js";

/** Checks a span's length against its neighbours, and its count against its bitmap and its class's set. */
export function checkSpan(metadata: HeapMetadata, span: Page, sizeClass: SizeClass): void {
  const pages = metadata.pagesIn(span);
  const end = span + pages;
  expectIntact(isPossibleSpan(metadata.geometry, sizeClass, span, pages), "a span has an impossible length");
  for (let page = span; page < end; page++) {
    expectIntact(page === span || metadata.classIdAt(page) === NO_CLASS, "a span starts within another");
    expectIntact(!metadata.isFree(page), "a page is both free and in a span");
  }
  const isFollowed =
    end === metadata.geometry.pageCount || metadata.isFree(end) || metadata.classIdAt(end) !== NO_CLASS;
  expectIntact(isFollowed, "a page is neither free nor in a span");
  const taken = countBlocks(metadata, span, sizeClass);
  expectIntact(taken === metadata.takenIn(span), "a span miscounts its blocks");
  expectIntact(
    metadata.sets.has(sizeClass.id, span) === taken < sizeClass.spanBlocks,
    "a span is wrongly listed as full or not",
  );
}

/** Checks that a page has no class and no blocks. That must hold if it is free, or not the first of its span. */
export function checkBlank(metadata: HeapMetadata, page: Page): void {
  let bits = metadata.classIdAt(page) | metadata.takenIn(page);
  for (let word = 0; word < BITMAP_WORDS; word++) bits |= metadata.bitmapWord(page, word);
  expectIntact(bits === 0, "a page that starts no span has a class or blocks");
}

/** Checks pages that are listed as free against the span table. */
export function checkFreeRun(metadata: HeapMetadata, run: Page, pages: number): void {
  checkBlank(metadata, run);
  for (let page = run + 1; page < run + pages; page++) {
    expectIntact(metadata.classIdAt(page) === NO_CLASS, "a page is both free and in a span");
  }
  if (run === metadata.geometry.firstHeapPage || metadata.isFree(run - 1)) return;
  const before = metadata.spanOver(run - 1);
  expectIntact(before + metadata.pagesIn(before) === run, "a page is both free and in a span");
}

/** Checks a class's counters against its spans that have room. It reads them all, so call it only when they are few. */
export function checkRoom(metadata: HeapMetadata, sizeClass: SizeClass): void {
  const { sets } = metadata;
  let room = 0;
  for (let span = sets.first(sizeClass.id); span !== NO_PAGE; span = sets.next(sizeClass.id, span + 1)) {
    room += sizeClass.spanBlocks - metadata.takenIn(span);
  }
  expectIntact(room === freeBlocksOf(metadata, sizeClass), "a size class miscounts its blocks");
}

/** Checks that the counters of every class are possible, and agree with the sets on whether there is room. */
export function checkCounters(metadata: HeapMetadata): void {
  for (const sizeClass of metadata.classes.all) {
    const pages = metadata.pagesOf(sizeClass);
    const taken = metadata.takenOf(sizeClass);
    expectIntact(
      pages >= 0 && (sizeClass.isLarge || pages % sizeClass.spanPages === 0),
      "a size class miscounts its pages",
    );
    const room = sizeClass.isLarge ? pages - taken : freeBlocksOf(metadata, sizeClass);
    const isListed = sizeClass.isLarge || metadata.sets.isEmpty(sizeClass.id) === (room === 0);
    expectIntact(taken >= 0 && room >= 0 && isListed, "a size class miscounts its blocks");
  }
  const free = freePagesOf(metadata);
  expectIntact(free >= 0 && metadata.sets.isEmpty(NO_CLASS) === (free === 0), "a size class miscounts its pages");
}

/** Checks that an entry of an intent that was read from the pool names a place in the heap. */
export function checkEntry(geometry: Geometry, { step, sizeClass, span, slotOrPages, inSpan }: Entry): void {
  const isOfBlock = step === Step.take || step === Step.free;
  const pages = isOfBlock ? sizeClass.spanPages || 1 : slotOrPages;
  expectIntact(isPossibleSpan(geometry, sizeClass, span, pages), "an intent names an impossible span");
  const isInSpan = slotOrPages >>> 0 < sizeClass.spanBlocks && inSpan >>> 0 <= sizeClass.spanBlocks;
  expectIntact(!isOfBlock || isInSpan, "an intent names an impossible block");
}

/**
 * Checks each span before this thread first changes it. That finds damage from before the start, and costs later
 * writes one bit test.
 */
export class SpanChecker {
  /** A bit for each page. */
  private readonly checked: Int32Array;

  constructor(private readonly metadata: HeapMetadata) {
    this.checked = new Int32Array(Math.ceil(metadata.geometry.pageCount / 32));
  }

  checkOnce(span: Page, sizeClass: SizeClass): void {
    if ((this.checked[span >> 5] & (1 << span)) === 0) this.check(span, sizeClass);
  }

  private check(span: Page, sizeClass: SizeClass): void {
    checkSpan(this.metadata, span, sizeClass);
    this.checked[span >> 5] |= 1 << span;
  }
}

function isPossibleSpan(geometry: Geometry, sizeClass: SizeClass, span: Page, pages: number): boolean {
  const isInHeap = span >= geometry.firstHeapPage && pages > 0 && span + pages <= geometry.pageCount;
  return isInHeap && withinOneWindow(span, pages) === span && (sizeClass.isLarge || pages === sizeClass.spanPages);
}

function countBlocks(metadata: HeapMetadata, span: Page, { spanBlocks }: SizeClass): number {
  let count = 0;
  for (let word = 0; word < BITMAP_WORDS; word++) {
    const bits = metadata.bitmapWord(span, word);
    const slots = Math.max(0, spanBlocks - 32 * word);
    expectIntact(slots >= 32 || bits >>> slots === 0, "a span has a block beyond its end");
    count += bitCount(bits);
  }
  return count;
}

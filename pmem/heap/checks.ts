/**
 * Quick checks of the heap's metadata. It has no checksum, but it records most facts twice. These checks compare the
 * two records, and throw `DamagedPoolError` if they differ. None reads more than one span and its neighbours, or one
 * row for each class.
 */
import { bitCount } from "../bits.js";
import { expect } from "../errors.js";
import { type Geometry, withinOneWindow } from "../layout.js";
import type { Page } from "../units.js";
import { type Entry, Step } from "./intent.js";
import { BITMAP_WORDS, type Ledger } from "./ledger.js";
import { NO_PAGE } from "./page-sets.js";
import { NO_CLASS, type SizeClass } from "./size-classes.js";
import { freeBlocksOf, freePagesOf } from "./usage.js";

/** Checks a span's length against its neighbours, and its count against its bitmap and its class's set. */
export function checkSpan(ledger: Ledger, span: Page, sizeClass: SizeClass): void {
  const pages = ledger.pagesIn(span);
  const end = span + pages;
  expect(isPossibleSpan(ledger.geometry, sizeClass, span, pages), "a span has an impossible length");
  for (let page = span; page < end; page++) {
    expect(page === span || ledger.classIdAt(page) === NO_CLASS, "a span starts within another");
    expect(!ledger.isFree(page), "a page is both free and in a span");
  }
  const isFollowed = end === ledger.geometry.pageCount || ledger.isFree(end) || ledger.classIdAt(end) !== NO_CLASS;
  expect(isFollowed, "a page is neither free nor in a span");
  const taken = countBlocks(ledger, span, sizeClass);
  expect(taken === ledger.takenIn(span), "a span miscounts its blocks");
  expect(
    ledger.sets.has(sizeClass.id, span) === taken < sizeClass.spanBlocks,
    "a span is wrongly listed as full or not",
  );
}

/** Checks that a page has no class and no blocks. That must hold if it is free, or not the first of its span. */
export function checkBlank(ledger: Ledger, page: Page): void {
  let bits = ledger.classIdAt(page) | ledger.takenIn(page);
  for (let word = 0; word < BITMAP_WORDS; word++) bits |= ledger.bitmapWord(page, word);
  expect(bits === 0, "a page that starts no span has a class or blocks");
}

/** Checks pages that are listed as free against the span table. */
export function checkFreeRun(ledger: Ledger, run: Page, pages: number): void {
  checkBlank(ledger, run);
  for (let page = run + 1; page < run + pages; page++) {
    expect(ledger.classIdAt(page) === NO_CLASS, "a page is both free and in a span");
  }
  if (run === ledger.geometry.firstHeapPage || ledger.isFree(run - 1)) return;
  const before = ledger.spanOver(run - 1);
  expect(before + ledger.pagesIn(before) === run, "a page is both free and in a span");
}

/** Checks a class's counters against its spans that have room. It reads them all, so call it only when they are few. */
export function checkRoom(ledger: Ledger, sizeClass: SizeClass): void {
  const { sets } = ledger;
  let room = 0;
  for (let span = sets.first(sizeClass.id); span !== NO_PAGE; span = sets.next(sizeClass.id, span + 1)) {
    room += sizeClass.spanBlocks - ledger.takenIn(span);
  }
  expect(room === freeBlocksOf(ledger, sizeClass), "a size class miscounts its blocks");
}

/** Checks that the counters of every class are possible, and agree with the sets on whether there is room. */
export function checkCounters(ledger: Ledger): void {
  for (const sizeClass of ledger.classes.all) {
    const pages = ledger.pagesOf(sizeClass);
    const taken = ledger.takenOf(sizeClass);
    expect(pages >= 0 && (sizeClass.isLarge || pages % sizeClass.spanPages === 0), "a size class miscounts its pages");
    const room = sizeClass.isLarge ? pages - taken : freeBlocksOf(ledger, sizeClass);
    const isListed = sizeClass.isLarge || ledger.sets.isEmpty(sizeClass.id) === (room === 0);
    expect(taken >= 0 && room >= 0 && isListed, "a size class miscounts its blocks");
  }
  const free = freePagesOf(ledger);
  expect(free >= 0 && ledger.sets.isEmpty(NO_CLASS) === (free === 0), "a size class miscounts its pages");
}

/** Checks that an entry of an intent that was read from the pool names a place in the heap. */
export function checkEntry(geometry: Geometry, { step, sizeClass, span, slotOrPages, inSpan }: Entry): void {
  const isOfBlock = step === Step.take || step === Step.free;
  const pages = isOfBlock ? sizeClass.spanPages || 1 : slotOrPages;
  expect(isPossibleSpan(geometry, sizeClass, span, pages), "an intent names an impossible span");
  const isInSpan = slotOrPages >>> 0 < sizeClass.spanBlocks && inSpan >>> 0 <= sizeClass.spanBlocks;
  expect(!isOfBlock || isInSpan, "an intent names an impossible block");
}

/**
 * Checks each span before this thread first changes it. That finds damage from before the start, and costs later
 * writes one bit test.
 * @singleton
 */
export class SpanChecker {
  /** A bit for each page. */
  private readonly checked: Int32Array;

  constructor(private readonly ledger: Ledger) {
    this.checked = new Int32Array(Math.ceil(ledger.geometry.pageCount / 32));
  }

  checkOnce(span: Page, sizeClass: SizeClass): void {
    if ((this.checked[span >> 5] & (1 << span)) === 0) this.check(span, sizeClass);
  }

  private check(span: Page, sizeClass: SizeClass): void {
    checkSpan(this.ledger, span, sizeClass);
    this.checked[span >> 5] |= 1 << span;
  }
}

function isPossibleSpan(geometry: Geometry, sizeClass: SizeClass, span: Page, pages: number): boolean {
  const isInHeap = span >= geometry.firstHeapPage && pages > 0 && span + pages <= geometry.pageCount;
  return isInHeap && withinOneWindow(span, pages) === span && (sizeClass.isLarge || pages === sizeClass.spanPages);
}

function countBlocks(ledger: Ledger, span: Page, { spanBlocks }: SizeClass): number {
  let count = 0;
  for (let word = 0; word < BITMAP_WORDS; word++) {
    const bits = ledger.bitmapWord(span, word);
    const slots = Math.max(0, spanBlocks - 32 * word);
    expect(slots >= 32 || bits >>> slots === 0, "a span has a block beyond its end");
    count += bitCount(bits);
  }
  return count;
}

/** A full check of the heap, which finds leaked blocks and references to free ones. */
import { expectIntact } from "../../base/errors.js";
import type { Length, Ref } from "../../base/units.js";
import { Limit, Size } from "../layout.js";
import { checkBlank, checkSpan } from "./checks.js";
import { BITMAP_WORDS, type HeapMetadata } from "./metadata.js";
import { NO_PAGE } from "./page-sets.js";
import { NO_CLASS, type SizeClass } from "./size-classes.js";

/**
 * Checks that the heap's metadata is consistent, and that the taken blocks are exactly the reachable ones. Construct
 * it, `claim` every reachable block, then `finish`. It only reads the pool, and throws `DamagedPoolError` at the first
 * fault.
 */
export class HeapAudit {
  /** A bit for each claimed block, laid out like the spans' bitmaps. */
  private readonly claimed: Int32Array;
  private unclaimed: number = 0;

  constructor(private readonly metadata: HeapMetadata) {
    this.claimed = new Int32Array(metadata.geometry.pageCount * BITMAP_WORDS);
    this.checkMetadata();
  }

  /** Notes a reachable block, and returns its size. Nothing may read a block before it is claimed. */
  claim(block: Ref, isNode: boolean): Length {
    const metadata = this.metadata;
    const page = metadata.geometry.pageOf(block);
    const inHeap = page >= metadata.geometry.firstHeapPage && page < metadata.geometry.pageCount;
    expectIntact(inHeap && !metadata.isFree(page), "a reference points outside every span");
    const span = metadata.spanOver(page);
    const sizeClass = metadata.classAt(span) as SizeClass;
    const slot = metadata.slotOf(sizeClass, span, block);
    expectIntact(sizeClass.holdsNodes === isNode, "a reference points at the wrong kind of block");
    expectIntact(metadata.blockAt(sizeClass, span, slot) === block, "a reference points into the middle of a block");
    expectIntact(slot < sizeClass.spanBlocks && metadata.isTaken(span, slot), "a reference points at a free block");
    const word = span * BITMAP_WORDS + (slot >> 5);
    expectIntact((this.claimed[word] & (1 << slot)) === 0, "two references point at one block");
    this.claimed[word] |= 1 << slot;
    this.unclaimed--;
    return sizeClass.isLarge ? metadata.pagesIn(span) * Size.page : sizeClass.blockBytes;
  }

  finish(): void {
    expectIntact(this.unclaimed === 0, `${this.unclaimed} blocks are taken but unreachable`);
  }

  private checkMetadata(): void {
    const metadata = this.metadata;
    const pages = new Int32Array(Limit.sizeClasses);
    const taken = new Int32Array(Limit.sizeClasses);
    const members = new Int32Array(Limit.sizeClasses);
    for (let page = metadata.geometry.firstHeapPage; page < metadata.geometry.pageCount; ) {
      const sizeClass = metadata.classAt(page);
      if (sizeClass === undefined) {
        expectIntact(metadata.isFree(page), "a page is neither free nor in a span");
        checkBlank(metadata, page++);
        members[NO_CLASS]++;
        continue;
      }
      checkSpan(metadata, page, sizeClass);
      for (let nth = 1; nth < metadata.pagesIn(page); nth++) checkBlank(metadata, page + nth);
      pages[sizeClass.id] += metadata.pagesIn(page);
      taken[sizeClass.id] += metadata.takenIn(page);
      if (metadata.sets.has(sizeClass.id, page)) members[sizeClass.id]++;
      this.unclaimed += metadata.takenIn(page);
      page += metadata.pagesIn(page);
    }
    this.checkSet(NO_CLASS, members[NO_CLASS]);
    for (const sizeClass of metadata.classes.all) {
      expectIntact(metadata.pagesOf(sizeClass) === pages[sizeClass.id], "a size class miscounts its pages");
      expectIntact(metadata.takenOf(sizeClass) === taken[sizeClass.id], "a size class miscounts its blocks");
      this.checkSet(sizeClass.id, members[sizeClass.id]);
    }
  }

  /** The expected members are already known to be in the set, so a count shows whether it has any others. */
  private checkSet(set: number, expected: number): void {
    const sets = this.metadata.sets;
    expectIntact(sets.isSound(set), "a set of pages disagrees with its own summary");
    let members = 0;
    for (let page = sets.first(set); page !== NO_PAGE; page = sets.next(set, page + 1)) members++;
    expectIntact(members === expected, "a set of pages has a stray member");
  }
}

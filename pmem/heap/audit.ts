/** A full check of the heap, which finds leaked blocks and references to free ones. */
import { expect } from "../errors.js";
import { Limit, Size } from "../layout.js";
import type { Length, Ref } from "../units.js";
import { checkBlank, checkSpan } from "./checks.js";
import { BITMAP_WORDS, type Ledger } from "./ledger.js";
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

  constructor(private readonly ledger: Ledger) {
    this.claimed = new Int32Array(ledger.geometry.pageCount * BITMAP_WORDS);
    this.checkLedger();
  }

  /** Notes a reachable block, and returns its size. Nothing may read a block before it is claimed. */
  claim(block: Ref, isNode: boolean): Length {
    const ledger = this.ledger;
    const page = ledger.geometry.pageOf(block);
    const inHeap = page >= ledger.geometry.firstHeapPage && page < ledger.geometry.pageCount;
    expect(inHeap && !ledger.isFree(page), "a reference points outside every span");
    const span = ledger.spanOver(page);
    const sizeClass = ledger.classAt(span) as SizeClass;
    const slot = ledger.slotOf(sizeClass, span, block);
    expect(sizeClass.holdsNodes === isNode, "a reference points at the wrong kind of block");
    expect(ledger.blockAt(sizeClass, span, slot) === block, "a reference points into the middle of a block");
    expect(slot < sizeClass.spanBlocks && ledger.isTaken(span, slot), "a reference points at a free block");
    const word = span * BITMAP_WORDS + (slot >> 5);
    expect((this.claimed[word] & (1 << slot)) === 0, "two references point at one block");
    this.claimed[word] |= 1 << slot;
    this.unclaimed--;
    return sizeClass.isLarge ? ledger.pagesIn(span) * Size.page : sizeClass.blockBytes;
  }

  finish(): void {
    expect(this.unclaimed === 0, `${this.unclaimed} blocks are taken but unreachable`);
  }

  private checkLedger(): void {
    const ledger = this.ledger;
    const pages = new Int32Array(Limit.sizeClasses);
    const taken = new Int32Array(Limit.sizeClasses);
    const members = new Int32Array(Limit.sizeClasses);
    for (let page = ledger.geometry.firstHeapPage; page < ledger.geometry.pageCount; ) {
      const sizeClass = ledger.classAt(page);
      if (sizeClass === undefined) {
        expect(ledger.isFree(page), "a page is neither free nor in a span");
        checkBlank(ledger, page++);
        members[NO_CLASS]++;
        continue;
      }
      checkSpan(ledger, page, sizeClass);
      for (let nth = 1; nth < ledger.pagesIn(page); nth++) checkBlank(ledger, page + nth);
      pages[sizeClass.id] += ledger.pagesIn(page);
      taken[sizeClass.id] += ledger.takenIn(page);
      if (ledger.sets.has(sizeClass.id, page)) members[sizeClass.id]++;
      this.unclaimed += ledger.takenIn(page);
      page += ledger.pagesIn(page);
    }
    this.checkSet(NO_CLASS, members[NO_CLASS]);
    for (const sizeClass of ledger.classes.all) {
      expect(ledger.pagesOf(sizeClass) === pages[sizeClass.id], "a size class miscounts its pages");
      expect(ledger.takenOf(sizeClass) === taken[sizeClass.id], "a size class miscounts its blocks");
      this.checkSet(sizeClass.id, members[sizeClass.id]);
    }
  }

  /** The expected members are already known to be in the set, so a count shows whether it has any others. */
  private checkSet(set: number, expected: number): void {
    const sets = this.ledger.sets;
    expect(sets.isSound(set), "a set of pages disagrees with its own summary");
    let members = 0;
    for (let page = sets.first(set); page !== NO_PAGE; page = sets.next(set, page + 1)) members++;
    expect(members === expected, "a set of pages has a stray member");
  }
}

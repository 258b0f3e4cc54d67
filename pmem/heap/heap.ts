/**
 * The allocator. One writer at a time uses it, like this:
 *
 *   reserve(class)…   makes sure of room, and is the only step that can fail
 *   take(class)…      names a free block, which the caller fills and flushes
 *   give(block)…      names a block that the operation unlinks
 *   follow(word)…     names a further store, if the operation needs more than one
 *   commit(word)      intent → fence → the one commit store → fence → the stores that follow → ledger
 *
 * The ledger is untouched until the commit word is durable. A crash before that leaves nothing to undo, and after it
 * recovery applies the intent. So the taken blocks are always the reachable ones, and no start walks the heap.
 *
 * A span that loses its last block goes back to the free pages, for any class to use.
 *
 * Every loop ends whatever the pool holds, and a span is checked before it is changed (checks.ts).
 */
import { expect, InvariantError, invariant } from "../errors.js";
import type { Geometry } from "../layout.js";
import { type Medium, persist32 } from "../medium.js";
import { BASE, type Length, NULL, type Offset, type Page, type Ref } from "../units.js";
import { checkCounters, checkEntry, checkFreeRun, checkRoom, SpanChecker } from "./checks.js";
import { ENTRIES_MAX, Intent, lastSequence, NO_COMMIT_WORD, Step } from "./intent.js";
import { Ledger } from "./ledger.js";
import { NO_PAGE, PageSets } from "./page-sets.js";
import { Placement } from "./placement.js";
import { NO_CLASS, type SizeClass, SizeClasses } from "./size-classes.js";
import { freeBlocksOf, freePagesOf } from "./usage.js";

/** Told of each operation after its commit, and before any block that it freed can be used again. */
export interface ReuseObserver {
  freed(block: Ref, isNode: boolean, sequence: number): void;
  finished(sequence: number): void;
  /** Changes whenever any thread frees a node. While it does not, a node that was in the index still is. */
  nodeVersion(): number;
}

/** Blocks that could not be reserved. */
export interface Shortage {
  readonly sizeClass: SizeClass;
  readonly bytes: Length;
  /** 0 if no amount of room would help. */
  readonly count: number;
}

/** @singleton */
export class Heap {
  readonly classes: SizeClasses;
  readonly ledger: Ledger;
  readonly placement: Placement;
  private readonly intent: Intent;
  private readonly checker: SpanChecker;
  private readonly emptied: Int32Array = new Int32Array(ENTRIES_MAX);
  private givesPartOfNode: boolean = false;

  constructor(
    readonly medium: Medium,
    readonly geometry: Geometry,
    nodeSizes: readonly Length[],
    readonly observer: ReuseObserver,
  ) {
    this.classes = new SizeClasses(1 << geometry.unitShift, nodeSizes);
    this.ledger = new Ledger(medium, geometry, this.classes);
    this.placement = new Placement(this.ledger);
    this.intent = new Intent(medium, this.classes);
    this.checker = new SpanChecker(this.ledger);
  }

  /** Turns zeros into an empty heap. */
  static format(medium: Medium, geometry: Geometry): void {
    const sets = new PageSets(medium, geometry);
    for (let page = geometry.firstHeapPage; page < geometry.pageCount; page++) sets.add(NO_CLASS, page);
    new Intent(medium, new SizeClasses(1 << geometry.unitShift, [])).persist(0, BASE, NO_COMMIT_WORD, 0);
  }

  /** Finishes or drops the operation that a crash cut short. It may itself be cut short and run again. */
  recover(): void {
    const intents = Intent.readAll(this.medium, this.classes);
    const last = intents.at(-1);
    expect(last !== undefined, "both of its intent records fail their checksums");
    for (const intent of intents) {
      intent.checkWords(this.geometry);
      for (const entry of intent.entries.slice(0, intent.entryCount)) checkEntry(this.geometry, entry);
    }
    const hasHappened = last.settle();
    if (hasHappened && last.wordCount > 0) last.storeWords();
    for (const { entries, entryCount } of hasHappened ? intents : intents.slice(0, -1)) {
      for (const entry of entries.slice(0, entryCount)) this.ledger.replay(entry);
    }
    this.medium.fence();
    // An empty intent replaces a torn or dropped one, which a later write to the same word could otherwise revive.
    this.intent.persist(hasHappened ? (last.sequence + 1) | 0 : last.sequence, BASE, NO_COMMIT_WORD, 0);
    this.finish();
    this.closeUnusedSpans(this.classes.large);
    this.closeUnusedSpans(this.classes.largeNode);
    checkCounters(this.ledger);
  }

  /**
   * Makes sure that `take` will find `count` blocks of `bytes` in the class; of a large class, one. False if that needs
   * pages that are not free.
   */
  reserve(sizeClass: SizeClass, bytes: Length, count: number = 1): boolean {
    if (sizeClass.isLarge) return this.reserveLarge(sizeClass, sizeClass.pagesFor(bytes), count);
    return this.hasRoomFor(sizeClass, count) || this.openUntilRoom(sizeClass, count);
  }

  /** The same, but says what is lacking, for the caller to pass on to whoever can make room. */
  request(sizeClass: SizeClass, bytes: Length, count: number = 1): Shortage | undefined {
    return this.reserve(sizeClass, bytes, count) ? undefined : { sizeClass, bytes, count };
  }

  take(sizeClass: SizeClass): Ref {
    const span = this.placement.spanWithRoom(sizeClass);
    const slot = this.firstFreeSlot(sizeClass, span);
    return this.intent.entryCount > 0 ? this.takeFrom(sizeClass, span, slot) : this.takeAt(sizeClass, span, slot);
  }

  /** The operation leaves part of a node to be used again. To a reader that is the same as freeing a node. */
  givePartOfNode(): void {
    this.givesPartOfNode = true;
  }

  give(block: Ref): void {
    const span = this.ledger.spanOver(this.geometry.pageOf(block));
    const sizeClass = this.classOf(span);
    const slot = this.ledger.slotOf(sizeClass, span, block);
    this.checker.checkOnce(span, sizeClass);
    expect(this.ledger.blockAt(sizeClass, span, slot) === block, "a reference points into the middle of a block");
    expect(slot < sizeClass.spanBlocks && this.ledger.isTaken(span, slot), "a block is in use but marked free");
    this.note(Step.give, sizeClass, span, slot, block);
  }

  /**
   * Adds an aligned 64-bit store to the operation, to be made once that has happened and before its blocks are freed.
   * Recovery may make it again, so nothing else may change that word before the next intent.
   */
  follow(block: Ref, at: Offset, low: number, high: number): void {
    this.intent.addWord(block, at, low, high);
  }

  /**
   * Makes an operation happen that has only followed words. One word commits itself, and must change in its low half.
   * Several are committed by their intent, which then is their log, and must not be durable before what they link.
   */
  commitFollowed(): void {
    if (this.intent.wordCount > 1) {
      this.medium.fence();
      this.commitWithoutWord();
      return;
    }
    this.intent.persistForFirstWord((lastSequence(this.medium) + 1) | 0);
    this.finish();
  }

  /** Makes the operation happen, by storing `value` over a different one. Nothing else may change that word before the next intent. */
  commit(block: Ref, at: Offset, value: number): void {
    this.intent.persist((lastSequence(this.medium) + 1) | 0, block, at, value);
    persist32(this.medium, block, at, value);
    this.finish();
  }

  /**
   * Like `commit`, where the value is a copy of one that a followed word erases. A reader could pass the new place too
   * early and reach the old one too late, so readers are told in between. The operation must give no block.
   */
  commitMove(block: Ref, at: Offset, value: number): void {
    const { intent, observer } = this;
    invariant(!intent.gives(), "a move gives a block");
    intent.persist((lastSequence(this.medium) + 1) | 0, block, at, value);
    persist32(this.medium, block, at, value);
    observer.freed(NULL, true, intent.sequence);
    observer.finished(intent.sequence);
    this.finish();
  }

  /** An operation that its intent alone commits. Even an empty one frees the last commit word for plain stores. */
  commitWithoutWord(): void {
    this.intent.persist((lastSequence(this.medium) + 1) | 0, BASE, NO_COMMIT_WORD, 0);
    this.finish();
  }

  classOfBlock(block: Ref): SizeClass {
    return this.classOf(this.ledger.spanOver(this.geometry.pageOf(block)));
  }

  /** Returns the pages of a span that has no block taken. */
  close(span: Page): void {
    const sizeClass = this.classOf(span);
    this.checker.checkOnce(span, sizeClass);
    expect(this.ledger.takenIn(span) === 0, "a span is listed as empty but has blocks");
    const pages = this.ledger.pagesIn(span);
    this.changeSpan(Step.close, sizeClass, span, pages);
    this.placement.noteFreed(span, pages);
  }

  private hasRoomFor(sizeClass: SizeClass, count: number): boolean {
    return this.placement.hasRoom(sizeClass) && (count <= 1 || freeBlocksOf(this.ledger, sizeClass) >= count);
  }

  private openUntilRoom(sizeClass: SizeClass, count: number): boolean {
    for (let opened = 1; this.open(sizeClass, sizeClass.spanPages); opened++) {
      if (this.hasRoomFor(sizeClass, count)) return true;
      // Each new span has a free block.
      expect(opened < count, "a size class miscounts its blocks");
    }
    return false;
  }

  private reserveLarge(sizeClass: SizeClass, pages: number, count: number): boolean {
    invariant(count === 1, "more than one large block is reserved");
    // The length may be that of a span which is about to move.
    expect(pages > 0, "a span has an impossible length");
    const reserved = this.placement.spanWithRoom(sizeClass);
    if (reserved !== NO_PAGE && this.ledger.pagesIn(reserved) === pages) return true;
    this.closeUnusedSpans(sizeClass);
    return this.open(sizeClass, pages);
  }

  private open(sizeClass: SizeClass, pages: number): boolean {
    if (pages > 1 && freePagesOf(this.ledger) < pages) return false;
    const run = this.placement.freeRun(pages);
    if (run === NO_PAGE) return false;
    checkFreeRun(this.ledger, run, pages);
    // Then the only spans with room lie in the few pages that are being cleared.
    if (!sizeClass.isLarge && !this.placement.hasRoom(sizeClass)) checkRoom(this.ledger, sizeClass);
    this.changeSpan(Step.open, sizeClass, run, pages);
    return true;
  }

  /** A large span with room is empty: it was reserved and not taken, or a crash came before it was closed. */
  private closeUnusedSpans({ id }: SizeClass): void {
    const { sets } = this.ledger;
    for (let span = sets.first(id); span !== NO_PAGE; span = sets.next(id, span + 1)) {
      expect(this.ledger.classIdAt(span) === id, "a set of pages has a stray member");
      this.close(span);
    }
  }

  private takeAt(sizeClass: SizeClass, span: Page, slot: number): Ref {
    const block = this.ledger.blockAt(sizeClass, span, slot);
    this.note(Step.take, sizeClass, span, slot, block);
    return block;
  }

  /** The ledger does not yet show what this operation has taken. */
  private takeFrom(sizeClass: SizeClass, firstSpan: Page, firstSlot: number): Ref {
    let span = firstSpan;
    let slot = firstSlot;
    while (this.intent.takes(span, slot) || this.ledger.isTaken(span, slot)) {
      if (++slot < sizeClass.spanBlocks) continue;
      span = this.ledger.sets.next(sizeClass.id, span + 1);
      slot = this.firstFreeSlot(sizeClass, span);
    }
    return this.takeAt(sizeClass, span, slot);
  }

  /** `span` is what the class's set gave, where a reservation has promised room. */
  private firstFreeSlot(sizeClass: SizeClass, span: Page): number {
    if (span === NO_PAGE) this.failToTake(sizeClass);
    expect(this.ledger.classIdAt(span) === sizeClass.id, "a set of pages has a stray member");
    this.checker.checkOnce(span, sizeClass);
    const slot = this.ledger.firstFreeSlot(span);
    expect(slot < sizeClass.spanBlocks, "a span is wrongly listed as full or not");
    return slot;
  }

  /** Either the counters promised room that no span has, or the caller is at fault. */
  private failToTake(sizeClass: SizeClass): never {
    if (!sizeClass.isLarge) checkRoom(this.ledger, sizeClass);
    throw new InvariantError("more blocks are taken than were reserved");
  }

  /** Opening or closing a span is an operation of its own, which no reader can see. */
  private changeSpan(step: Step, sizeClass: SizeClass, span: Page, pages: number): void {
    invariant(this.intent.entryCount + this.intent.wordCount === 0, "a span changes in the middle of an operation");
    const entry = this.intent.add(step, sizeClass, span, pages);
    entry.inSpan = 0;
    entry.inClass = this.ledger.pagesOf(sizeClass) + (step === Step.open ? pages : 0 - pages);
    this.commitWithoutWord();
  }

  /** Adds an entry with the counts that follow from the ledger and from the entries before it. */
  private note(step: Step, sizeClass: SizeClass, span: Page, slot: number, block: Ref): void {
    const { intent, ledger } = this;
    let inSpan = ledger.takenIn(span);
    let inClass = ledger.takenOf(sizeClass);
    for (let nth = 0; nth < intent.entryCount; nth++) {
      const earlier = intent.entries[nth];
      if (earlier.sizeClass !== sizeClass) continue;
      inClass = earlier.inClass;
      if (earlier.span !== span) continue;
      expect(earlier.slotOrPages !== slot, "two references point at one block");
      inSpan = earlier.inSpan;
    }
    const change = step === Step.take ? 1 : -1;
    const entry = intent.add(step, sizeClass, span, slot);
    entry.inSpan = inSpan + change;
    entry.inClass = inClass + change;
    entry.block = block;
  }

  /** Applies the intent of an operation that has happened, tells the observer, and closes the spans that it emptied. */
  private finish(): void {
    const { intent, ledger, emptied, observer } = this;
    if (intent.wordCount > 0) intent.storeWords();
    let emptiedCount = 0;
    for (let nth = 0; nth < intent.entryCount; nth++) {
      const entry = intent.entries[nth];
      ledger.apply(entry);
      if (entry.step !== Step.give) continue;
      observer.freed(entry.block, entry.sizeClass.holdsNodes, intent.sequence);
      if (entry.inSpan === 0) emptied[emptiedCount++] = entry.span;
    }
    if (this.givesPartOfNode) observer.freed(NULL, true, intent.sequence);
    this.givesPartOfNode = false;
    intent.entryCount = 0;
    observer.finished(intent.sequence);
    for (let nth = 0; nth < emptiedCount; nth++) if (ledger.takenIn(emptied[nth]) === 0) this.close(emptied[nth]);
  }

  private classOf(span: Page): SizeClass {
    const sizeClass = this.ledger.classAt(span);
    expect(sizeClass !== undefined, "a span has an unknown size class");
    return sizeClass;
  }
}

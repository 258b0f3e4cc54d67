/**
 * The allocator of blocks in the pool. One writer at a time uses it. An *operation* is one atomic change, with these
 * steps:
 *
 *   reserve(class)…   makes sure of room, and is the only step that can fail
 *   take(class)…      returns a free block, which the caller fills and flushes
 *   free(block)…      names a block that the operation unlinks, to be freed after the commit
 *   stageWord(word)…     stages a further store, if the operation needs more than one
 *   commit(word)      intent → fence → the one commit store → fence → the staged stores → the heap's metadata
 *
 * The metadata does not change until the commit word is durable. A crash before that leaves nothing to undo. After a
 * later crash, recovery applies the intent (intent.ts). So the taken blocks are always the reachable ones,
 * and a start never has to walk the heap.
 *
 * A span that loses its last block goes back to the free pages, for any class to use.
 *
 * Every loop ends even if the pool is damaged, and a span is checked before it is changed (checks.ts).
 */

import { expectIntact, InvariantError, invariant } from "../../base/errors.js";
import { BASE, type Length, NULL, type Offset, type Page, type Ref } from "../../base/units.js";
import type { Geometry } from "../layout.js";
import { type Medium, persist32 } from "../medium.js";
import { checkCounters, checkEntry, checkFreeRun, checkRoom, SpanChecker } from "./checks.js";
import { HeldSpans } from "./held-spans.js";
import { ENTRIES_MAX, Intent, lastSequence, NO_COMMIT_WORD, Step } from "./intent.js";
import { HeapMetadata } from "./metadata.js";
import { NO_PAGE, PageSets } from "./page-sets.js";
import { Placement } from "./placement.js";
import { NO_CLASS, type SizeClass, SizeClasses } from "./size-classes.js";
import { freeBlocksOf, freePagesOf } from "./usage.js";

/** Is called after each operation commits, and before any block that it freed can be used again. */
export interface ReuseObserver {
  freed(block: Ref, isNode: boolean, sequence: number): void;
  finished(sequence: number): void;
  /** Changes whenever any thread frees a node. While it stays the same, no node has left the index. */
  nodeVersion(): number;
}

/** Blocks that could not be reserved. */
export interface Shortage {
  readonly sizeClass: SizeClass;
  readonly bytes: Length;
  /** 0 if no amount of room would help. */
  readonly count: number;
}

export class Heap {
  readonly classes: SizeClasses;
  readonly metadata: HeapMetadata;
  readonly placement: Placement;
  private readonly intent: Intent;
  private readonly checker: SpanChecker;
  private readonly emptied: Int32Array = new Int32Array(ENTRIES_MAX);
  private freesPartOfNode: boolean = false;

  constructor(
    readonly medium: Medium,
    readonly geometry: Geometry,
    nodeSizes: readonly Length[],
    readonly observer: ReuseObserver,
    readonly held: HeldSpans = new HeldSpans(),
  ) {
    this.classes = new SizeClasses(1 << geometry.unitShift, nodeSizes);
    this.metadata = new HeapMetadata(medium, geometry, this.classes);
    this.placement = new Placement(this.metadata);
    this.intent = new Intent(medium, this.classes);
    this.checker = new SpanChecker(this.metadata);
  }

  /** Writes an empty heap into zeroed memory. */
  static format(medium: Medium, geometry: Geometry): void {
    const sets = new PageSets(medium, geometry);
    for (let page = geometry.firstHeapPage; page < geometry.pageCount; page++) sets.add(NO_CLASS, page);
    new Intent(medium, new SizeClasses(1 << geometry.unitShift, [])).persist(0, BASE, NO_COMMIT_WORD, 0);
  }

  /** Finishes or drops the operation that a crash interrupted. It can itself be interrupted and run again. */
  recover(): void {
    const intents = Intent.readAll(this.medium, this.classes);
    const last = intents.at(-1);
    expectIntact(last !== undefined, "both of its intent records fail their checksums");
    for (const intent of intents) {
      intent.checkWords(this.geometry);
      for (const entry of intent.entries.slice(0, intent.entryCount)) checkEntry(this.geometry, entry);
    }
    const isCommitted = last.flushAndCheckCommit();
    if (isCommitted && last.wordCount > 0) last.storeWords();
    for (const { entries, entryCount } of isCommitted ? intents : intents.slice(0, -1)) {
      for (const entry of entries.slice(0, entryCount)) this.metadata.replay(entry);
    }
    this.medium.fence();
    // An empty intent replaces a torn or dropped one. Otherwise a later write to its commit word could make it look
    // committed.
    this.intent.persist(isCommitted ? (last.sequence + 1) | 0 : last.sequence, BASE, NO_COMMIT_WORD, 0);
    this.finish();
    this.closeUnusedSpans(this.classes.large);
    this.closeUnusedSpans(this.classes.largeNode);
    checkCounters(this.metadata);
  }

  /**
   * Makes sure that `take` will find `count` blocks of `bytes` in the class. For a large class, `count` must be 1.
   * Returns false if there are not enough free pages.
   */
  reserve(sizeClass: SizeClass, bytes: Length, count: number = 1): boolean {
    if (sizeClass.isLarge) return this.reserveLarge(sizeClass, sizeClass.pagesFor(bytes), count);
    return this.hasRoomFor(sizeClass, count) || this.openUntilRoom(sizeClass, count);
  }

  /** Like `reserve`, but returns what is missing, so that the caller can have room made for it. */
  request(sizeClass: SizeClass, bytes: Length, count: number = 1): Shortage | undefined {
    return this.reserve(sizeClass, bytes, count) ? undefined : { sizeClass, bytes, count };
  }

  readonly take = (sizeClass: SizeClass): Ref => {
    const span = this.spanToTake(sizeClass);
    const slot = this.firstFreeSlot(sizeClass, span);
    return this.intent.entryCount > 0 ? this.takeFrom(sizeClass, span, slot) : this.takeAt(sizeClass, span, slot);
  };

  /** Keeps the large item's span that was just reserved, across operations, until `takeHeld` or `releaseHeld`. */
  hold(): Page {
    const span = this.spanToTake(this.classes.large);
    this.held.add(span, this.metadata.pagesIn(span));
    return span;
  }

  takeHeld(span: Page): Ref {
    this.held.delete(span, this.metadata.pagesIn(span));
    return this.takeAt(this.classes.large, span, 0);
  }

  releaseHeld(span: Page): void {
    this.held.delete(span, this.metadata.pagesIn(span));
    this.close(span);
  }

  /** Notes that the operation frees part of a node for reuse. Readers are told as if a whole node were freed. */
  freePartOfNode(): void {
    this.freesPartOfNode = true;
  }

  readonly free = (block: Ref): void => {
    const span = this.metadata.spanOver(this.geometry.pageOf(block));
    const sizeClass = this.classOf(span);
    const slot = this.metadata.slotOf(sizeClass, span, block);
    this.checker.checkOnce(span, sizeClass);
    expectIntact(
      this.metadata.blockAt(sizeClass, span, slot) === block,
      "a reference points into the middle of a block",
    );
    expectIntact(slot < sizeClass.spanBlocks && this.metadata.isTaken(span, slot), "a block is in use but marked free");
    this.addEntry(Step.free, sizeClass, span, slot, block);
  };

  /**
   * Stages an aligned 64-bit store, which is made after the operation commits and before its blocks are freed. Recovery
   * may repeat the store, so nothing else may change that word before the next intent.
   */
  stageWord(block: Ref, at: Offset, low: number, high: number): void {
    this.intent.addWord(block, at, low, high);
  }

  /**
   * Commits an operation whose only stores are staged words. A single word is itself the commit word, and its low half
   * must change. Several words are committed by their intent, which acts as a redo log. A fence comes first, so that
   * the data that they point to is durable before the intent.
   */
  commitStaged(): void {
    if (this.intent.wordCount > 1) {
      this.medium.fence();
      this.commitWithoutWord();
      return;
    }
    this.intent.persistForFirstWord((lastSequence(this.medium) + 1) | 0);
    this.finish();
  }

  /**
   * Commits the operation by storing `value`, which must differ from the word's present value. Nothing else may change
   * that word before the next intent.
   */
  readonly commit = (block: Ref, at: Offset, value: number): void => {
    this.intent.persist((lastSequence(this.medium) + 1) | 0, block, at, value);
    persist32(this.medium, block, at, value);
    this.finish();
  };

  /**
   * Like `commit`, for a value that moves: the commit writes its new place, and a staged word erases the old one. A
   * reader could read the new place before the first store and the old place after the second, and so miss the value.
   * So the observer is told between the two stores. The operation must free no block.
   */
  commitMove(block: Ref, at: Offset, value: number): void {
    const { intent, observer } = this;
    invariant(!intent.freesBlock(), "a move gives a block");
    intent.persist((lastSequence(this.medium) + 1) | 0, block, at, value);
    persist32(this.medium, block, at, value);
    observer.freed(NULL, true, intent.sequence);
    observer.finished(intent.sequence);
    this.finish();
  }

  /**
   * Commits an operation by its intent alone. After any intent, even an empty one, the previous commit word may be
   * changed by plain stores.
   */
  commitWithoutWord(): void {
    this.intent.persist((lastSequence(this.medium) + 1) | 0, BASE, NO_COMMIT_WORD, 0);
    this.finish();
  }

  classOfBlock(block: Ref): SizeClass {
    return this.classOf(this.metadata.spanOver(this.geometry.pageOf(block)));
  }

  /** Frees the pages of a span that has no block taken. */
  close(span: Page): void {
    const sizeClass = this.classOf(span);
    this.checker.checkOnce(span, sizeClass);
    expectIntact(this.metadata.takenIn(span) === 0, "a span is listed as empty but has blocks");
    const pages = this.metadata.pagesIn(span);
    this.changeSpan(Step.close, sizeClass, span, pages);
    this.placement.noteFreed(span, pages);
  }

  private spanToTake(sizeClass: SizeClass): Page {
    let span = this.placement.spanWithRoom(sizeClass);
    while (sizeClass.isLarge && this.held.has(span)) span = this.placement.spanWithRoomAfter(sizeClass, span);
    return span;
  }

  private hasRoomFor(sizeClass: SizeClass, count: number): boolean {
    return this.placement.hasRoom(sizeClass) && (count <= 1 || freeBlocksOf(this.metadata, sizeClass) >= count);
  }

  private openUntilRoom(sizeClass: SizeClass, count: number): boolean {
    for (let opened = 1; this.open(sizeClass, sizeClass.spanPages); opened++) {
      if (this.hasRoomFor(sizeClass, count)) return true;
      // Each new span has a free block.
      expectIntact(opened < count, "a size class miscounts its blocks");
    }
    return false;
  }

  private reserveLarge(sizeClass: SizeClass, pages: number, count: number): boolean {
    invariant(count === 1, "more than one large block is reserved");
    // The length may come from the pool: it can be that of a span which is about to move.
    expectIntact(pages > 0, "a span has an impossible length");
    const reserved = this.spanToTake(sizeClass);
    if (reserved !== NO_PAGE && this.metadata.pagesIn(reserved) === pages) return true;
    this.closeUnusedSpans(sizeClass);
    return this.open(sizeClass, pages);
  }

  private open(sizeClass: SizeClass, pages: number): boolean {
    if (pages > 1 && freePagesOf(this.metadata) < pages) return false;
    const run = this.placement.freeRun(pages);
    if (run === NO_PAGE) return false;
    checkFreeRun(this.metadata, run, pages);
    // This check is cheap here: any spans with room lie in the few pages that are being cleared.
    if (!sizeClass.isLarge && !this.placement.hasRoom(sizeClass)) checkRoom(this.metadata, sizeClass);
    this.changeSpan(Step.open, sizeClass, run, pages);
    return true;
  }

  /** A large span with room is empty: it was reserved and not taken, or a crash came before it was closed. */
  private closeUnusedSpans({ id }: SizeClass): void {
    const { sets } = this.metadata;
    for (let span = sets.first(id); span !== NO_PAGE; span = sets.next(id, span + 1)) {
      expectIntact(this.metadata.classIdAt(span) === id, "a set of pages has a stray member");
      if (!this.held.has(span)) this.close(span);
    }
  }

  private takeAt(sizeClass: SizeClass, span: Page, slot: number): Ref {
    const block = this.metadata.blockAt(sizeClass, span, slot);
    this.addEntry(Step.take, sizeClass, span, slot, block);
    return block;
  }

  /** Skips the blocks that this operation has already taken, which the heap's metadata does not show yet. */
  private takeFrom(sizeClass: SizeClass, firstSpan: Page, firstSlot: number): Ref {
    let span = firstSpan;
    let slot = firstSlot;
    while (this.intent.takes(span, slot) || this.metadata.isTaken(span, slot)) {
      if (++slot < sizeClass.spanBlocks) continue;
      span = this.metadata.sets.next(sizeClass.id, span + 1);
      slot = this.firstFreeSlot(sizeClass, span);
    }
    return this.takeAt(sizeClass, span, slot);
  }

  /** `span` comes from the class's set of spans with room. After a reservation, there must be one. */
  private firstFreeSlot(sizeClass: SizeClass, span: Page): number {
    if (span === NO_PAGE) this.failToTake(sizeClass);
    expectIntact(this.metadata.classIdAt(span) === sizeClass.id, "a set of pages has a stray member");
    this.checker.checkOnce(span, sizeClass);
    const slot = this.metadata.firstFreeSlot(span);
    expectIntact(slot < sizeClass.spanBlocks, "a span is wrongly listed as full or not");
    return slot;
  }

  /** Either the counters are damaged and show room that no span has, or the caller reserved too little. */
  private failToTake(sizeClass: SizeClass): never {
    if (!sizeClass.isLarge) checkRoom(this.metadata, sizeClass);
    throw new InvariantError("more blocks are taken than were reserved");
  }

  /** Opening or closing a span is an operation of its own, which no reader can see. */
  private changeSpan(step: Step, sizeClass: SizeClass, span: Page, pages: number): void {
    invariant(this.intent.entryCount + this.intent.wordCount === 0, "a span changes in the middle of an operation");
    const entry = this.intent.add(step, sizeClass, span, pages);
    entry.inSpan = 0;
    entry.inClass = this.metadata.pagesOf(sizeClass) + (step === Step.open ? pages : 0 - pages);
    this.commitWithoutWord();
  }

  /** Adds an entry to the intent. Its counts start from the heap's metadata, and include the earlier entries. */
  private addEntry(step: Step, sizeClass: SizeClass, span: Page, slot: number, block: Ref): void {
    const { intent, metadata } = this;
    let inSpan = metadata.takenIn(span);
    let inClass = metadata.takenOf(sizeClass);
    for (let nth = 0; nth < intent.entryCount; nth++) {
      const earlier = intent.entries[nth];
      if (earlier.sizeClass !== sizeClass) continue;
      inClass = earlier.inClass;
      if (earlier.span !== span) continue;
      expectIntact(earlier.slotOrPages !== slot, "two references point at one block");
      inSpan = earlier.inSpan;
    }
    const change = step === Step.take ? 1 : -1;
    const entry = intent.add(step, sizeClass, span, slot);
    entry.inSpan = inSpan + change;
    entry.inClass = inClass + change;
    entry.block = block;
  }

  /** Applies the intent of a committed operation, tells the observer, and closes the spans that became empty. */
  private finish(): void {
    const { intent, metadata, emptied, observer } = this;
    if (intent.wordCount > 0) intent.storeWords();
    let emptiedCount = 0;
    for (let nth = 0; nth < intent.entryCount; nth++) {
      const entry = intent.entries[nth];
      metadata.apply(entry);
      if (entry.step !== Step.free) continue;
      observer.freed(entry.block, entry.sizeClass.holdsNodes, intent.sequence);
      if (entry.inSpan === 0) emptied[emptiedCount++] = entry.span;
    }
    if (this.freesPartOfNode) observer.freed(NULL, true, intent.sequence);
    this.freesPartOfNode = false;
    intent.entryCount = 0;
    observer.finished(intent.sequence);
    for (let nth = 0; nth < emptiedCount; nth++) if (metadata.takenIn(emptied[nth]) === 0) this.close(emptied[nth]);
  }

  private classOf(span: Page): SizeClass {
    const sizeClass = this.metadata.classAt(span);
    expectIntact(sizeClass !== undefined, "a span has an unknown size class");
    return sizeClass;
  }
}

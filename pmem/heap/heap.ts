/**
 * The allocator. One writer at a time uses it, like this:
 *
 *   reserve(class)…   makes sure of room, and is the only step that can fail
 *   take(class)…      names a free block, which the caller fills and flushes
 *   give(block)…      names a block that the operation unlinks
 *   commit(word)      intent → fence → the one commit store → fence → ledger
 *
 * The ledger is untouched until the commit word is durable. A crash before that leaves nothing to undo, and after it
 * recovery applies the intent. So the taken blocks are always the reachable ones, and no start walks the heap.
 *
 * A span that loses its last block goes back to the free pages, for any class to use.
 */
import { DamagedPoolError, invariant } from "../errors.js";
import type { Geometry } from "../layout.js";
import { type Medium, persist32 } from "../medium.js";
import { BASE, type Length, type Offset, type Page, type Ref } from "../units.js";
import { ENTRIES_MAX, Intent, lastSequence, NO_COMMIT_WORD, Step } from "./intent.js";
import { Ledger } from "./ledger.js";
import { NO_PAGE, PageSets } from "./page-sets.js";
import { Placement } from "./placement.js";
import { NO_CLASS, type SizeClass, SizeClasses } from "./size-classes.js";

/** Told of each operation after its commit, and before any block that it freed can be used again. */
export interface ReuseObserver {
  freed(block: Ref, isNode: boolean, sequence: number): void;
  finished(sequence: number): void;
}

export class Heap {
  readonly classes: SizeClasses;
  readonly ledger: Ledger;
  readonly placement: Placement;
  private readonly intent: Intent;
  private readonly emptied: Int32Array = new Int32Array(ENTRIES_MAX);

  constructor(
    readonly medium: Medium,
    readonly geometry: Geometry,
    nodeSizes: readonly Length[],
    private readonly observer: ReuseObserver,
  ) {
    this.classes = new SizeClasses(1 << geometry.unitShift, nodeSizes);
    this.ledger = new Ledger(medium, geometry, this.classes);
    this.placement = new Placement(this.ledger);
    this.intent = new Intent(medium);
  }

  /** Turns zeros into an empty heap. */
  static format(medium: Medium, geometry: Geometry): void {
    const sets = new PageSets(medium, geometry);
    for (let page = geometry.firstHeapPage; page < geometry.pageCount; page++) sets.add(NO_CLASS, page);
    new Intent(medium).persist(0, BASE, NO_COMMIT_WORD, 0);
  }

  /** Finishes or drops the operation that a crash cut short. It may itself be cut short and run again. */
  recover(): void {
    const intents = Intent.readAll(this.medium);
    const last = intents.at(-1);
    if (last === undefined) throw new DamagedPoolError("both of its intent records fail their checksums");
    const hasHappened = last.hasHappened;
    for (const intent of intents) if (intent !== last || hasHappened) this.apply(intent);
    this.medium.fence();
    // An empty intent replaces a torn or dropped one, which a later write to the same word could otherwise revive.
    this.persistWithoutCommit(hasHappened ? (last.sequence + 1) | 0 : last.sequence);
  }

  /** Makes sure that `take` will find a block of `bytes` in the class. False if that needs pages that are not free. */
  reserve(sizeClass: SizeClass, bytes: Length): boolean {
    if (!sizeClass.isLarge && this.placement.hasRoom(sizeClass)) return true;
    return this.reserveSpan(sizeClass, sizeClass.pagesFor(bytes));
  }

  /** An operation takes at most one block from each class. */
  take(sizeClass: SizeClass): Ref {
    const span = this.placement.spanWithRoom(sizeClass);
    invariant(span !== NO_PAGE, "a block is taken without being reserved");
    const slot = this.ledger.firstFreeSlot(span);
    this.note(Step.take, sizeClass, span, slot);
    return this.ledger.blockAt(sizeClass, span, slot);
  }

  give(block: Ref): void {
    const span = this.ledger.spanOver(this.geometry.pageOf(block));
    const sizeClass = this.classWithId(this.ledger.classIdAt(span));
    const slot = this.ledger.slotOf(sizeClass, span, block);
    if (!this.ledger.isTaken(span, slot)) throw new DamagedPoolError(`block ${block} is in use but marked free`);
    this.note(Step.give, sizeClass, span, slot);
  }

  /** Makes the operation happen, by storing `value` over a different one. Only `commit` may ever change that word. */
  commit(block: Ref, at: Offset, value: number): void {
    const sequence = (lastSequence(this.medium) + 1) | 0;
    this.intent.persist(sequence, block, at, value);
    persist32(this.medium, block, at, value);
    this.apply(this.intent);
    this.finish(sequence);
  }

  /** Returns the pages of a span that has no block taken. */
  close(span: Page): void {
    const sizeClass = this.classWithId(this.ledger.classIdAt(span));
    const pages = this.ledger.pagesIn(span);
    this.changeSpan(Step.close, sizeClass, span, pages, this.ledger.pagesOf(sizeClass) - pages);
  }

  private reserveSpan(sizeClass: SizeClass, pages: number): boolean {
    // A large span with room is empty: it was reserved earlier, perhaps for a block of another size.
    for (let span = this.placement.spanWithRoom(sizeClass); span !== NO_PAGE; ) {
      if (this.ledger.pagesIn(span) === pages) return true;
      this.close(span);
      span = this.placement.spanWithRoom(sizeClass);
    }
    const run = this.placement.freeRun(pages);
    if (run === NO_PAGE) return false;
    this.changeSpan(Step.open, sizeClass, run, pages, this.ledger.pagesOf(sizeClass) + pages);
    return true;
  }

  /** Opening or closing a span is an operation of its own, which no reader can see. */
  private changeSpan(step: Step, sizeClass: SizeClass, span: Page, pages: number, inClass: number): void {
    invariant(this.intent.entryCount === 0, "a span changes in the middle of an operation");
    this.intent.add(step, sizeClass.id, span, pages, 0, inClass);
    this.persistWithoutCommit((lastSequence(this.medium) + 1) | 0);
  }

  private persistWithoutCommit(sequence: number): void {
    this.intent.persist(sequence, BASE, NO_COMMIT_WORD, 0);
    this.apply(this.intent);
    this.finish(sequence);
  }

  /** Adds an entry with the counts that follow from the ledger and from the entries before it. */
  private note(step: Step, sizeClass: SizeClass, span: Page, slot: number): void {
    const intent = this.intent;
    let inSpan = this.ledger.takenIn(span);
    let inClass = this.ledger.takenOf(sizeClass);
    for (let entry = 0; entry < intent.entryCount; entry++) {
      if (intent.classId(entry) !== sizeClass.id) continue;
      invariant(step === Step.give || intent.step(entry) === Step.give, "an operation takes twice from one class");
      inClass = intent.inClass(entry);
      if (intent.span(entry) === span) inSpan = intent.inSpan(entry);
    }
    const change = step === Step.take ? 1 : -1;
    intent.add(step, sizeClass.id, span, slot, inSpan + change, inClass + change);
  }

  private apply(intent: Intent): void {
    for (let entry = 0; entry < intent.entryCount; entry++) {
      const step = intent.step(entry);
      const sizeClass = this.classWithId(intent.classId(entry));
      const span = intent.span(entry);
      const slotOrPages = intent.slotOrPages(entry);
      const inClass = intent.inClass(entry);
      if (step === Step.take) this.ledger.setTaken(sizeClass, span, slotOrPages, intent.inSpan(entry), inClass);
      else if (step === Step.give) this.ledger.setFree(sizeClass, span, slotOrPages, intent.inSpan(entry), inClass);
      else if (step === Step.open) this.ledger.setOpen(sizeClass, span, slotOrPages, inClass);
      else this.ledger.setClosed(sizeClass, span, slotOrPages, inClass);
    }
  }

  /** Tells the observer what was freed, and closes the spans that this emptied. */
  private finish(sequence: number): void {
    const { intent, ledger, emptied } = this;
    let emptiedCount = 0;
    for (let entry = 0; entry < intent.entryCount; entry++) {
      if (intent.step(entry) !== Step.give) continue;
      const sizeClass = this.classWithId(intent.classId(entry));
      const span = intent.span(entry);
      this.observer.freed(ledger.blockAt(sizeClass, span, intent.slotOrPages(entry)), sizeClass.holdsNodes, sequence);
      if (intent.inSpan(entry) === 0 && ledger.takenIn(span) === 0) emptied[emptiedCount++] = span;
    }
    intent.entryCount = 0;
    this.observer.finished(sequence);
    for (let at = 0; at < emptiedCount; at++) this.close(emptied[at]);
  }

  private classWithId(id: number): SizeClass {
    const sizeClass = this.classes.withId(id);
    if (sizeClass === undefined) throw new DamagedPoolError(`it names an unknown size class, ${id}`);
    return sizeClass;
  }
}

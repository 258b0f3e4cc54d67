import type { Heap } from "../pmem/heap/heap.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { Size } from "../pmem/layout.js";
import type { Length, Page, Ref } from "../pmem/units.js";
import { Item, type Seconds } from "./item.js";
import type { Lifetimes } from "./lifetimes.js";
import type { Table } from "./table.js";
import type { TreeLock } from "./tree-lock.js";

/** A walk lets go of the lock after this many items, or this many pages that it has no use for. */
const ITEMS_PER_STEP = 128;
const PAGES_PER_STEP = 4096;

/** A class of items, in the terms of memcached's slabs. Those above 64 KiB count as chunks of one page. */
export interface Slab {
  /** From 1, by size. */
  readonly id: number;
  readonly sizeClass: SizeClass;
  readonly items: number;
  /** Of all its pages. */
  readonly bytes: Length;
  readonly chunkBytes: Length;
  readonly chunksPerSpan: number;
  readonly spans: number;
  readonly usedChunks: number;
}

/** Is shown an item under the lock, and must be quick. */
export type Visitor = (item: Item) => void;

/** What the statistics and the dumps see of the store. Nothing here counts as a use of an item. */
export class Survey {
  private readonly heap: Heap;
  private readonly item: Item;
  private readonly itemClasses: readonly SizeClass[];

  constructor(
    private readonly table: Table,
    private readonly lock: TreeLock,
    private readonly lifetimes: Lifetimes,
  ) {
    const { classes, medium } = table.heap;
    this.heap = table.heap;
    this.item = new Item(medium);
    this.itemClasses = [...classes.all.filter(({ holdsNodes, isLarge }) => !holdsNodes && !isLarge), classes.large];
  }

  get slabIdMax(): number {
    return this.itemClasses.length;
  }

  slabIdOf(item: Item): number {
    return this.itemClasses.indexOf(this.heap.classes.forLeaf(item.bytes)) + 1;
  }

  wasFetched(item: Item): boolean {
    return this.table.access.wasFetched(item.ref);
  }

  /** An item whose use is not on record has been idle `since` at least. */
  idleSeconds(item: Item, since: Seconds): Seconds {
    const now = this.lifetimes.now;
    return this.table.access.idleSeconds(item.ref, now) ?? Math.max(0, now - since);
  }

  /** The classes that have pages. */
  slabs(): Slab[] {
    const { ledger } = this.heap;
    const slabOf = (sizeClass: SizeClass, nth: number): Slab => {
      const [items, pages] = [ledger.takenOf(sizeClass), ledger.pagesOf(sizeClass)];
      const chunks = sizeClass.isLarge
        ? { chunkBytes: Size.page, spans: pages, usedChunks: pages }
        : { chunkBytes: sizeClass.blockBytes, spans: pages / sizeClass.spanPages, usedChunks: items };
      return {
        id: nth + 1,
        sizeClass,
        items,
        bytes: pages * Size.page,
        chunksPerSpan: sizeClass.spanBlocks,
        ...chunks,
      };
    };
    return this.lock.briefly(() => this.itemClasses.map(slabOf)).filter(({ spans }) => spans > 0);
  }

  /**
   * Visits the live items through the index, a few at each step. One that is there throughout is visited once, unless keys
   * are added to an index whose scans that disturbs.
   */
  *walk(visit: Visitor): Generator<void> {
    let cursor: Uint8Array | undefined = new Uint8Array(0);
    while (cursor !== undefined) {
      const from: Uint8Array = cursor;
      cursor = this.lock.briefly(() => this.table.index.scan(from, ITEMS_PER_STEP, (leaf) => this.show(leaf, visit)));
      yield;
    }
  }

  /** Visits the live items of one class, at a cost that follows its size. One that is rewritten may be seen twice, or never. */
  *walkSlab(id: number, visit: Visitor): Generator<void> {
    const sizeClass: SizeClass | undefined = this.itemClasses[id - 1];
    const { firstHeapPage, pageCount } = this.heap.geometry;
    for (let page = firstHeapPage; sizeClass !== undefined && page < pageCount; ) {
      page = this.lock.briefly(() => this.visitNextSpan(sizeClass, page, visit));
      yield;
    }
  }

  /** Returns the page to go on from. */
  private visitNextSpan(sizeClass: SizeClass, from: Page, visit: Visitor): Page {
    const { ledger, geometry } = this.heap;
    const end = Math.min(from + PAGES_PER_STEP, geometry.pageCount);
    let span = from;
    while (span < end && ledger.classIdAt(span) !== sizeClass.id) span++;
    if (span === end) return end;
    for (let slot = 0; slot < sizeClass.spanBlocks; slot++) {
      if (ledger.isTaken(span, slot)) this.show(ledger.blockAt(sizeClass, span, slot), visit);
    }
    return span + 1;
  }

  private show(block: Ref, visit: Visitor): void {
    const { table } = this;
    if (!table.verifier.admits(block) || this.lifetimes.isDead(this.item.load(block))) return;
    // Damage to the index can hide an item, and its key may since have been given another value.
    if (table.keyLeadsTo(block)) visit(this.item);
  }
}

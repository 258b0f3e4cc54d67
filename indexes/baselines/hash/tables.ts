/**
 * Creates, rehashes and frees a static hash table, so that no crash loses a key or leaks a block.
 *
 *   root   │ table │ spare │ first chunk │ end chunk │
 *
 * A table has more blocks than one intent can name, so they are taken and freed one operation at a time. Meanwhile they
 * belong to the *spare*: a table that is not yet, or no longer, in use. The spare owns its directory, and its chunks
 * from `first chunk` up to `end chunk`. Any other chunk that it lists belongs to the table in use. The steps of a
 * rehash are:
 *
 *   the spare takes its blocks → keys are copied in → one flush → table and spare swap → the spare frees its blocks
 *
 * The old table is not written to, so nothing is flushed key by key. If a crash leaves a spare, before or after the
 * swap, the next writer frees it.
 */

import { expectIntact } from "../../../base/errors.js";
import { BASE, NULL, type Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { freePagesOf } from "../../../pmem/heap/usage.js";
import { Region } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import { expectNode, largeNodeBytes } from "../../bounds.js";
import type { Auditor } from "../../index.js";
import type { Scheme } from "./scheme.js";
import { directoryBytes, NO_SLOT, type Table } from "./table.js";

const enum Root {
  table = Region.indexRoot,
  spare = table + 4,
  firstChunk = spare + 4,
  endChunk = firstChunk + 4,
}

/** How many extra spans of chunks to ask for. Clearing a run of pages can need the same number of pages again. */
const SURPLUS_PER_DIRECTORY_PAGE = 2;

export class Tables {
  private readonly medium: Medium;
  private readonly chunkClass: SizeClass;
  private readonly table: Table;
  private readonly spare: Table;

  constructor(
    private readonly heap: Heap,
    private readonly scheme: Scheme,
    private readonly draft: Scheme,
  ) {
    this.medium = heap.medium;
    this.chunkClass = heap.classes.nodes[0];
    this.table = scheme.table;
    this.spare = draft.table;
  }

  /** Points the scheme at the table in use. False if the index is empty and has none. */
  open(): boolean {
    const directory = this.medium.loadFixed(Root.table) as Ref;
    if (directory !== NULL) this.table.open(directory);
    return directory !== NULL;
  }

  /**
   * Reserves the blocks for a rehash, or returns what is missing. The evictions for the chunks can undo the reservation
   * of the directory. So it asks for more chunks than it needs, and their pages can then go to the directory.
   */
  request(order: number): Shortage | undefined {
    const { heap, chunkClass } = this;
    if (order > this.table.orderMax) return { sizeClass: chunkClass, bytes: 0, count: 0 };
    const shortage = heap.request(heap.classes.largeNode, directoryBytes(this.chunksAt(order)));
    const count = this.chunksAt(order) - this.chunksKeptAt(order);
    if (shortage !== undefined || heap.reserve(chunkClass, chunkClass.blockBytes, count)) return shortage;
    const surplus = SURPLUS_PER_DIRECTORY_PAGE * this.directoryPagesAt(order) * chunkClass.spanBlocks;
    return { sizeClass: chunkClass, bytes: chunkClass.blockBytes, count: count + surplus };
  }

  /**
   * Whether there are enough free pages for a rehash. It is worth asking first, because a failed `request` keeps the
   * pages that it got.
   */
  hasPagesFor(order: number): boolean {
    const { heap, chunkClass } = this;
    const chunkPages = Math.ceil(this.chunksAt(order) / chunkClass.spanBlocks) * chunkClass.spanPages;
    return freePagesOf(heap.metadata) >= chunkPages + this.directoryPagesAt(order);
  }

  /**
   * Rehashes into blocks that were requested. If some key finds no place, it returns false and the table stays as it
   * was.
   */
  rehash(order: number): boolean {
    const kept = this.chunksKeptAt(order);
    const retired = this.open() ? this.chunksAt(this.table.order) - kept : 0;
    if (retired > 0) this.expectListed(this.table, 0, retired + kept);
    this.takeSpare(order, retired, kept);
    const fits = this.copyKeys(retired * this.table.chunkSlots);
    if (fits) {
      for (let nth = kept; nth < this.chunksAt(order); nth++) this.spare.flushChunk(nth);
      this.swap(this.spare.directory, retired);
    }
    this.dropSpare();
    return fits;
  }

  /** Frees a table that has no keys. There must be no spare. */
  destroy(): void {
    this.swap(NULL, this.chunksAt(this.table.order));
    this.dropSpare();
  }

  dropSpare(): void {
    const { heap, medium } = this;
    if (!this.openSpare()) return;
    expectIntact(!this.open() || this.table.directory !== this.spare.directory, "a table is its own spare");
    this.expectListed(this.spare, medium.loadFixed(Root.firstChunk), medium.loadFixed(Root.endChunk));
    for (let nth = medium.loadFixed(Root.endChunk) - 1; nth >= medium.loadFixed(Root.firstChunk); nth--) {
      expectNode(heap, this.chunkClass, this.spare.chunkAt(nth));
      heap.free(this.spare.chunkAt(nth));
      heap.commit(BASE, Root.endChunk, nth);
    }
    heap.free(this.spare.directory);
    heap.commit(BASE, Root.spare, NULL);
  }

  /** Moves a block of the table. For a block of the spare, it frees the whole spare instead. */
  relocate(node: Ref): void {
    const { heap, table } = this;
    const chunks = this.open() ? this.chunksAt(table.order) : 0;
    if (chunks > 0) this.expectListed(table, 0, chunks);
    if (chunks > 0 && node === table.directory) {
      this.spare.create(heap.take(heap.classes.largeNode), table.order, table, 0, chunks);
      heap.free(node);
      heap.commit(BASE, Root.table, this.spare.directory);
      return;
    }
    for (let nth = 0; nth < chunks; nth++) {
      if (table.chunkAt(nth) !== node) continue;
      heap.free(node);
      table.moveChunk(nth, heap.take(this.chunkClass));
      return;
    }
    expectIntact(this.openSpare(), "a chunk is taken but unreachable");
    this.dropSpare();
  }

  /** Shows the auditor every block, and returns how many there are. */
  audit(auditor: Auditor): number {
    const { medium } = this;
    let nodes = 0;
    for (const root of [Root.table, Root.spare]) {
      const directory = medium.loadFixed(root) as Ref;
      if (directory === NULL) continue;
      auditor.node(directory);
      this.spare.open(directory);
      const first = root === Root.table ? 0 : medium.loadFixed(Root.firstChunk);
      const end = root === Root.table ? this.chunksAt(this.spare.order) : medium.loadFixed(Root.endChunk);
      this.auditChunks(auditor, this.spare, first, end);
      nodes += 1 + end - first;
    }
    return nodes;
  }

  chunksAt(order: number): number {
    return this.scheme.widths << order;
  }

  private directoryPagesAt(order: number): number {
    return this.heap.classes.largeNode.pagesFor(directoryBytes(this.chunksAt(order)));
  }

  private chunksKeptAt(order: number): number {
    return this.open() && order === this.table.order + 1 ? this.scheme.keptWidths << this.table.order : 0;
  }

  private openSpare(): boolean {
    const directory = this.medium.loadFixed(Root.spare) as Ref;
    if (directory !== NULL) this.spare.open(directory);
    return directory !== NULL;
  }

  /**
   * Takes the spare's blocks. It starts with the `kept` chunks of the table in use, which come after the `retired` ones
   * there.
   */
  private takeSpare(order: number, retired: number, kept: number): void {
    const { heap, spare } = this;
    spare.create(heap.take(heap.classes.largeNode), order, this.table, retired, kept);
    heap.stageWord(BASE, Root.firstChunk, kept, kept);
    heap.commit(BASE, Root.spare, spare.directory);
    for (let nth = kept; nth < this.chunksAt(order); nth++) {
      spare.addChunk(nth, heap.take(this.chunkClass));
      heap.commit(BASE, Root.endChunk, nth + 1);
    }
  }

  private copyKeys(slots: number): boolean {
    const { table, spare, draft } = this;
    for (let slot = 0; slot < slots; slot++) {
      const leaf = table.leafAt(slot);
      if (leaf <= NULL) continue;
      const hash = table.hashAt(slot);
      const freeSlot = draft.makeFreeSlot(hash);
      if (freeSlot === NO_SLOT) return false;
      spare.fill(freeSlot, hash, leaf);
    }
    return true;
  }

  /** The table in use becomes the spare, which owns its first `retired` chunks. */
  private swap(directory: Ref, retired: number): void {
    const { heap } = this;
    heap.stageWord(BASE, Root.table, directory, this.medium.loadFixed(Root.table));
    heap.stageWord(BASE, Root.firstChunk, 0, retired);
    heap.freePartOfNode();
    heap.commitStaged();
  }

  /** Checks that the table's directory is a large node, with room to list these chunks. */
  private expectListed({ directory }: Table, first: number, end: number): void {
    const blockBytes = largeNodeBytes(this.heap, directory);
    expectIntact(first >= 0 && first <= end && directoryBytes(end) <= blockBytes, "a table outgrows its directory");
  }

  private auditChunks(auditor: Auditor, table: Table, first: number, end: number): void {
    const { heap } = this;
    this.expectListed(table, first, end);
    for (let nth = first; nth < end; nth++) {
      auditor.node(table.chunkAt(nth));
      expectIntact(heap.classOfBlock(table.chunkAt(nth)) === this.chunkClass, "a chunk is some other node");
    }
  }
}

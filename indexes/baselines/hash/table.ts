/**
 * The layout of a static hash table: one long row of slots. It is cut into chunks that a directory lists, because it
 * may outgrow a window, and because a full pool has no long run of free pages.
 *
 *   directory   │ order │ chunk │ chunk │ …          chunk   │ slot │ slot │ …          slot   │ hash │ leaf │
 *
 * The order is how many times the table has doubled. A slot is free unless it has a leaf, which is its commit word. A
 * key that moves is committed in its new slot, and the same intent clears the old one. So recovery leaves no key in two
 * slots.
 */

import { Bytes, Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { type Length, NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Medium } from "../../../pmem/medium.js";
import { expectNode } from "../../bounds.js";
import type { Leaves } from "../../index.js";

const enum Field {
  order = 0,
  chunks = order + 4,
}

const enum SlotField {
  hash = 0,
  leaf = hash + 4,
  bytes = leaf + 4,
}

const ENTRY_BYTES: Length = 4;

/** The number of a slot in its table. */
export type Slot = number;
export const NO_SLOT: Slot = -1;
export const RUN_GOES_ON: Slot = -2;

/** A table is at most three widths long, so this keeps the number of a slot below 2³¹. */
const WIDTH_BITS_MAX = 29;

export function chunkBytes(chunkSlots: number): Length {
  return chunkSlots * SlotField.bytes;
}

export function directoryBytes(chunks: number): Length {
  return Field.chunks + ENTRY_BYTES * chunks;
}

function entryAt(nth: number): Offset {
  return Field.chunks + ENTRY_BYTES * nth;
}

/** Reads and writes the table that `open` last pointed it at. */
export class Table {
  directory: Ref = NULL;
  order: number = 0;
  /** The slots of one chunk, doubled `order` times. */
  width: number = 0;
  /**
   * The leaf in the slot that `search` last returned. A reader must not load it again, because a writer may have
   * changed it.
   */
  found: Ref = NULL;
  readonly orderMax: number;
  /** A table of a higher order would be larger than the pool. */
  private readonly orderMaxInPool: number;
  private readonly medium: Medium;
  private readonly chunkShift: number;
  private readonly blankChunk: Bytes;
  private readonly borrowed: Slice = new Slice();

  constructor(
    private readonly heap: Heap,
    private readonly leaves: Leaves,
    /** A power of two. */
    readonly chunkSlots: number,
    /**
     * A draft is a table that is being built. Readers and recovery ignore it, so its slots change by plain stores, and
     * are flushed once at the end.
     */
    readonly isDraft: boolean,
  ) {
    this.medium = heap.medium;
    this.chunkShift = 31 - Math.clz32(chunkSlots);
    this.orderMax = WIDTH_BITS_MAX - this.chunkShift;
    const chunksMax = heap.geometry.poolBytes / chunkBytes(chunkSlots);
    this.orderMaxInPool = Math.min(this.orderMax, Math.floor(Math.log2(chunksMax)));
    this.blankChunk = Bytes.allocate(chunkBytes(chunkSlots));
  }

  open(directory: Ref): void {
    const order = this.medium.load32(directory, Field.order);
    expectIntact(order >>> 0 <= this.orderMaxInPool, "a table has an impossible size");
    this.directory = directory;
    this.order = order;
    this.width = this.chunkSlots << order;
  }

  hashAt(slot: Slot): number {
    return this.medium.load32(this.chunkOf(slot), this.offsetOf(slot) + SlotField.hash);
  }

  /** NULL or less in a free slot. */
  leafAt(slot: Slot): Ref {
    return this.medium.load32(this.chunkOf(slot), this.offsetOf(slot) + SlotField.leaf) as Ref;
  }

  /** The key's slot, among `count` from `first` on that lie in one chunk. With no key, any slot that has the hash. */
  search(first: Slot, count: number, hash: number, key: Slice | undefined): Slot {
    const chunk = this.chunkOf(first);
    for (let nth = 0, at = this.offsetOf(first); nth < count; nth++, at += SlotField.bytes) {
      if (this.medium.load32(chunk, at + SlotField.hash) === hash && this.holds(chunk, at, key)) return first + nth;
    }
    return NO_SLOT;
  }

  /**
   * Like `search`, but returns `NO_SLOT` at the first empty slot, and `RUN_GOES_ON` if it finds neither that nor the
   * key.
   */
  searchRun(first: Slot, count: number, hash: number, key: Slice | undefined): Slot {
    const chunk = this.chunkOf(first);
    for (let nth = 0, at = this.offsetOf(first); nth < count; nth++, at += SlotField.bytes) {
      if (this.medium.load32(chunk, at + SlotField.hash) === hash && this.holds(chunk, at, key)) return first + nth;
      if (this.medium.load32(chunk, at + SlotField.leaf) === NULL) return NO_SLOT;
    }
    return RUN_GOES_ON;
  }

  /** The first free slot, among `count` from `first` on that lie in one chunk. */
  firstFree(first: Slot, count: number): Slot {
    const chunk = this.chunkOf(first);
    for (let nth = 0, at = this.offsetOf(first); nth < count; nth++, at += SlotField.bytes) {
      if (this.medium.load32(chunk, at + SlotField.leaf) <= NULL) return first + nth;
    }
    return NO_SLOT;
  }

  countFree(first: Slot, count: number): number {
    const chunk = this.chunkOf(first);
    let free = 0;
    for (let nth = 0, at = this.offsetOf(first); nth < count; nth++, at += SlotField.bytes) {
      if (this.medium.load32(chunk, at + SlotField.leaf) <= NULL) free++;
    }
    return free;
  }

  /** The hash shares a line with the leaf, and so is durable no later than it. */
  fill(slot: Slot, hash: number, leaf: Ref): void {
    this.medium.store32(this.chunkToChange(slot), this.offsetOf(slot) + SlotField.hash, hash);
    this.setLeaf(slot, leaf);
  }

  setLeaf(slot: Slot, leaf: Ref): void {
    const at = this.offsetOf(slot) + SlotField.leaf;
    if (this.isDraft) this.medium.store32(this.chunkOf(slot), at, leaf);
    else this.heap.commit(this.chunkToChange(slot), at, leaf);
  }

  /** Frees a slot, and leaves `mark` in place of its leaf. */
  clear(slot: Slot, mark: Ref = NULL): void {
    this.heap.freePartOfNode();
    this.setLeaf(slot, mark);
  }

  /** Moves a key to a free slot, in an operation of its own. */
  move(from: Slot, to: Slot, mark: Ref = NULL): void {
    const leaf = this.leafAt(from);
    this.medium.store32(this.chunkToChange(to), this.offsetOf(to) + SlotField.hash, this.hashAt(from));
    if (this.isDraft) {
      this.setLeaf(to, leaf);
      this.setLeaf(from, mark);
      return;
    }
    this.heap.stageWord(this.chunkToChange(from), this.offsetOf(from), 0, mark);
    this.heap.commitMove(this.chunkOf(to), this.offsetOf(to) + SlotField.leaf, leaf);
  }

  chunkAt(nth: number): Ref {
    return this.medium.load32(this.directory, entryAt(nth)) as Ref;
  }

  /** Writes the directory of a new table. Its first chunks are `count` chunks of `other`, from `first` on. */
  create(directory: Ref, order: number, other: Table, first: number, count: number): void {
    this.medium.store32(directory, Field.order, order);
    for (let nth = 0; nth < count; nth++) this.medium.store32(directory, entryAt(nth), other.chunkAt(first + nth));
    this.medium.flush(directory, 0, directoryBytes(count));
    this.open(directory);
  }

  /** Zeroes a chunk, and adds it to the directory. */
  addChunk(nth: number, chunk: Ref): void {
    this.medium.storeBytes(chunk, 0, this.blankChunk, 0, chunkBytes(this.chunkSlots));
    this.medium.store32(this.directory, entryAt(nth), chunk);
    this.medium.flush(this.directory, entryAt(nth), ENTRY_BYTES);
  }

  flushChunk(nth: number): void {
    this.medium.flush(this.chunkAt(nth), 0, chunkBytes(this.chunkSlots));
  }

  /** Copies a chunk to a block that the caller has taken, and commits. */
  moveChunk(nth: number, copy: Ref): void {
    const { bytes, start, length } = this.medium.borrow(
      this.chunkAt(nth),
      0,
      chunkBytes(this.chunkSlots),
      this.borrowed,
    );
    this.medium.storeBytes(copy, 0, bytes, start, length);
    this.medium.flush(copy, 0, length);
    this.heap.commit(this.directory, entryAt(nth), copy);
  }

  private holds(chunk: Ref, at: Offset, key: Slice | undefined): boolean {
    this.found = this.medium.load32(chunk, at + SlotField.leaf) as Ref;
    return this.found > NULL && (key === undefined || this.leaves.hasKey(this.found, key));
  }

  private chunkOf(slot: Slot): Ref {
    return this.chunkAt(slot >> this.chunkShift);
  }

  /**
   * Verifies the chunk before a store. A draft needs no check, because it changes only chunks that it has just taken.
   */
  private chunkToChange(slot: Slot): Ref {
    const chunk = this.chunkOf(slot);
    if (!this.isDraft) expectNode(this.heap, this.heap.classes.nodes[0], chunk);
    return chunk;
  }

  private offsetOf(slot: Slot): Offset {
    return (slot & (this.chunkSlots - 1)) * SlotField.bytes;
  }
}

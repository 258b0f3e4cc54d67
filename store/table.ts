import type { Box } from "../indexes/fbr/box.js";
import type { Index, IndexKind } from "../indexes/index.js";
import type { Slice } from "../pmem/bytes.js";
import { expect } from "../pmem/errors.js";
import type { Heap, Shortage } from "../pmem/heap/heap.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { NULL, type Ref } from "../pmem/units.js";
import { type Access, Mark } from "./access.js";
import { BoxIndex } from "./boxes/box-index.js";
import type { BoxKind } from "./boxes/kind.js";
import { type Item, ItemKeys, NEVER, type Seconds } from "./item.js";
import type { Lifetimes } from "./lifetimes.js";
import type { Journal } from "./log/journal.js";
import { Clock } from "./space/clock.js";
import { ExpiryHints } from "./space/expiry-hints.js";

/**
 * The five ways in which the items of a pool change. Each is atomic, needs the lock, and cannot fail: where it takes a
 * block, the caller has reserved one.
 * @singleton
 */
export class Table {
  readonly index: Index;
  readonly boxes: BoxIndex;
  readonly keys: ItemKeys;
  readonly hints: ExpiryHints;
  readonly clock: Clock;

  constructor(
    readonly heap: Heap,
    readonly access: Access,
    private readonly lifetimes: Lifetimes,
    private readonly journal: Journal | undefined,
    indexKind: IndexKind,
    boxKind: BoxKind,
  ) {
    this.keys = new ItemKeys(heap.medium);
    this.index = indexKind.open(heap, this.keys);
    this.boxes = new BoxIndex(heap, boxKind);
    this.hints = new ExpiryHints(heap.medium, heap.geometry);
    this.clock = new Clock(heap.medium, heap.geometry);
  }

  /** Reserves what the indexes need for a `put` of an item with this key and box, or says what they lack. */
  prepare(key: Slice, box: Box | undefined): Shortage | undefined {
    return (box === undefined ? undefined : this.boxes.prepare(this.index.find(key), box)) ?? this.index.prepare(key);
  }

  /** Stores a new item under the key that was just prepared, with the fields of `draft` and the value `head` then `tail`. */
  put(sizeClass: SizeClass, key: Slice, draft: Item, head: Slice, tail: Slice, staysFetched: boolean): void {
    const old = this.index.locate(key, true);
    const block = this.heap.take(sizeClass);
    const bytes = draft.write(block, key, head, tail);
    this.journal?.put(block, bytes);
    // A key keeps the credit that it has earned.
    const kept = old === NULL ? 0 : this.access.markOf(old) & (Mark.creditMax | (staysFetched ? Mark.fetched : 0));
    this.clock.noteWritten(bytes);
    const mark = (this.lifetimes.now << Mark.secondShift) | (this.clock.epoch << Mark.epochShift) | kept;
    this.link(key, block, old, draft.expiry, mark);
  }

  remove(item: Item): void {
    this.locate(item);
    this.journal?.remove(item.key);
    this.heap.give(item.ref);
    const hasBox = item.box !== undefined;
    if (hasBox) this.boxes.stage(item.ref, NULL);
    this.index.remove(item.key);
    if (hasBox) this.boxes.settle();
  }

  /** The item must have one. It stays in its block. */
  removeBox(item: Item): void {
    this.journal?.removeBox(item.key);
    this.boxes.stage(item.ref, NULL);
    item.stageLossOfBox(this.heap);
    this.heap.commitFollowed();
    // A claim is a plain store to the same word, which recovery must not undo.
    this.heap.commitWithoutWord();
    this.boxes.settle();
  }

  /** Moves an item to another block of its class. No client can tell. */
  move(item: Item, sizeClass: SizeClass): void {
    this.locate(item);
    const block = this.heap.take(sizeClass);
    this.journal?.moved(item);
    item.copyTo(block);
    this.link(item.key, block, item.ref, item.expiry, this.access.markOf(item.ref));
  }

  setExpiry(item: Item, expiry: Seconds): void {
    this.noteExpiry(item.ref, expiry);
    this.journal?.touch(item.key, expiry);
    item.commitExpiry(expiry);
  }

  /** Moves a node of either index to a block that the caller has reserved. No client can tell. */
  relocate(node: Ref, sizeClass: SizeClass): void {
    if (this.boxes.holdsNodesOf(sizeClass)) this.boxes.relocate(node);
    else this.index.relocate(node);
  }

  /** The hints come first, so that no crash leaves an item without them. */
  private link(key: Slice, block: Ref, old: Ref, expiry: Seconds, mark: number): void {
    if (old !== NULL) this.heap.give(old);
    this.access.setMark(block, mark);
    this.noteExpiry(block, expiry);
    const hasBoxes = this.boxes.isPlanted;
    if (hasBoxes) this.boxes.stage(old, block);
    this.index.put(key, block);
    if (hasBoxes) this.boxes.settle();
  }

  private noteExpiry(block: Ref, expiry: Seconds): void {
    if (expiry !== NEVER) this.hints.lower(this.heap.ledger.spanOver(this.heap.geometry.pageOf(block)), expiry);
  }

  private locate(item: Item): void {
    expect(this.index.locate(item.key) === item.ref, "an item is taken but its key does not lead to it");
  }
}

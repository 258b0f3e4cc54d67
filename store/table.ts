import type { Index, IndexKind } from "../indexes/index.js";
import type { Slice } from "../pmem/bytes.js";
import { expect } from "../pmem/errors.js";
import type { Heap } from "../pmem/heap/heap.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { NULL, type Ref } from "../pmem/units.js";
import { type Access, Mark } from "./access.js";
import { type Item, ItemKeys, NEVER, type Seconds } from "./item.js";
import type { Lifetimes } from "./lifetimes.js";
import type { Journal } from "./log/journal.js";
import { Clock } from "./space/clock.js";
import { ExpiryHints } from "./space/expiry-hints.js";

/**
 * The four ways in which the items of a pool change. Each is atomic, needs the lock, and cannot fail: where it takes a
 * block, the caller has reserved one.
 */
export class Table {
  readonly index: Index;
  readonly keys: ItemKeys;
  readonly hints: ExpiryHints;
  readonly clock: Clock;

  constructor(
    readonly heap: Heap,
    readonly access: Access,
    private readonly lifetimes: Lifetimes,
    private readonly journal: Journal | undefined,
    indexKind: IndexKind,
  ) {
    this.keys = new ItemKeys(heap.medium);
    this.index = indexKind.open(heap, this.keys);
    this.hints = new ExpiryHints(heap.medium, heap.geometry);
    this.clock = new Clock(heap.medium, heap.geometry);
  }

  /** Stores a new item under `key`, with the fields of `draft` and the value `head` then `tail`. */
  put(sizeClass: SizeClass, key: Slice, draft: Item, head: Slice, tail: Slice, staysFetched: boolean): void {
    const old = this.index.locate(key);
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
    this.index.remove(item.key);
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

  /** The hints come first, so that no crash leaves an item without them. */
  private link(key: Slice, block: Ref, old: Ref, expiry: Seconds, mark: number): void {
    if (old !== NULL) this.heap.give(old);
    this.access.setMark(block, mark);
    this.noteExpiry(block, expiry);
    this.index.put(key, block);
  }

  private noteExpiry(block: Ref, expiry: Seconds): void {
    if (expiry !== NEVER) this.hints.lower(this.heap.ledger.spanOver(this.heap.geometry.pageOf(block)), expiry);
  }

  private locate(item: Item): void {
    expect(this.index.locate(item.key) === item.ref, "an item is taken but its key does not lead to it");
  }
}

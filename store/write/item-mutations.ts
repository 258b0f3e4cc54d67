import { Slice } from "../../base/bytes.js";
import { DamagedPoolError, expectIntact } from "../../base/errors.js";
import { NULL, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import { type Index, type IndexKind, KEY_MAX_BYTES, type Place } from "../../indexes/index.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import { BoxIndex } from "../boxes/box-index.js";
import type { BoxKind } from "../boxes/kind.js";
import type { ExpiryRules } from "../item/expiry.js";
import { Item, ItemKeys, NEVER } from "../item/item.js";
import { Mark, type UsageMarks } from "../item/usage-marks.js";
import { DamagedItem, VerifiedKeys } from "../item/verified-keys.js";
import type { Verifier } from "../item/verifier.js";
import { Clock } from "../space/clock.js";
import { ExpiryHints } from "../space/expiry-hints.js";
import type { WriteAheadLog } from "../wal/write-ahead-log.js";

/**
 * The five ways in which the items of a pool change. Each is atomic, needs the lock, and cannot fail: where it takes a
 * block, the caller has reserved one.
 * @singleton
 */
export class Table {
  readonly index: Index;
  readonly boxes: BoxIndex;
  readonly keys: VerifiedKeys;
  readonly unverifiedKeys: ItemKeys;
  readonly hints: ExpiryHints;
  readonly clock: Clock;
  readonly place: Place;
  /** A second view of the index, for lookups of damaged items in the middle of an operation. */
  private unverifiedIndex: Index | undefined;

  constructor(
    readonly heap: Heap,
    readonly access: UsageMarks,
    readonly verifier: Verifier,
    private readonly expiryRules: ExpiryRules,
    private readonly journal: WriteAheadLog | undefined,
    private readonly indexKind: IndexKind,
    boxKind: BoxKind,
  ) {
    this.unverifiedKeys = new ItemKeys(heap.medium);
    this.keys = new VerifiedKeys(this.unverifiedKeys, verifier, (block) => this.keyLeadsTo(block));
    this.index = indexKind.open(heap, this.keys);
    this.place = this.index.newPlace();
    this.boxes = new BoxIndex(heap, boxKind);
    this.hints = new ExpiryHints(heap.medium, heap.geometry);
    this.clock = new Clock(heap.medium, heap.geometry);
  }

  /** The key's item, dead or alive, or NULL. Damaged items that the lookup meets are removed. */
  find(key: Slice): Ref {
    // Each round but the last removes one of the few items that share the key's place.
    for (;;) {
      try {
        return this.keys.confirmed(this.index.find(key), key);
      } catch (error) {
        this.mend(key, error);
      }
    }
  }

  /** False for a damaged item. It is removed if its key still leads to it, and otherwise stays in its block. */
  verify(block: Ref): boolean {
    if (this.verifier.admits(block)) return true;
    if (this.keyLeadsTo(block)) this.removeDamaged(this.unverifiedKeys.keyOf(block, new Slice()), block);
    return false;
  }

  /** Whether the index finds the item under the key that it has now. It verifies nothing. */
  keyLeadsTo(block: Ref): boolean {
    const key = this.unverifiedKeys.keyOf(block, new Slice());
    const isPossible = key.length > 0 && key.length <= KEY_MAX_BYTES && key.start + key.length <= key.bytes.u8.length;
    return isPossible && this.findUnverified(key) === block;
  }

  /** Reserves what the indexes need for a `put` of an item with this key and box, or says what they lack. */
  prepare(key: Slice, box: Box | undefined): Shortage | undefined {
    for (;;) {
      try {
        const forBox = box === undefined ? undefined : this.boxes.prepare(this.find(key), box);
        const shortage = forBox ?? this.index.prepare(key, this.place);
        if (shortage === undefined) this.keys.confirmed(this.place.leaf, key);
        return shortage;
      } catch (error) {
        this.mend(key, error);
      }
    }
  }

  /** Stores a new item under the key that was just prepared, with the fields of `draft` and the value `head` then `tail`. */
  put(sizeClass: SizeClass, key: Slice, draft: Item, head: Slice, tail: Slice, staysFetched: boolean): void {
    const old = this.place.leaf;
    const block = this.heap.take(sizeClass);
    const bytes = draft.write(block, key, head, tail);
    this.journal?.put(block, bytes);
    // A key keeps the credit that it has earned.
    const kept = old === NULL ? 0 : this.access.markOf(old) & (Mark.creditMax | (staysFetched ? Mark.fetched : 0));
    this.clock.noteWritten(bytes);
    const mark = (this.expiryRules.now << Mark.secondShift) | (this.clock.epoch << Mark.epochShift) | kept;
    this.link(key, block, old, draft.expiry, mark);
  }

  remove(item: Item): void {
    this.locate(item.key, item.ref);
    this.journal?.remove(item.key);
    this.unlink(item.key, item.ref, item.box !== undefined);
  }

  /** The item must have one. It stays in its block. */
  removeBox(item: Item): void {
    this.journal?.removeBox(item.key);
    this.boxes.stage(item.ref, NULL);
    item.stageLossOfBox(this.heap);
    this.heap.commitStaged();
    // A claim is a plain store to the same word, which recovery must not undo.
    this.heap.commitWithoutWord();
    this.boxes.rebalanceAfterRemoval();
  }

  /** Moves an item to another block of its class. No client can tell. */
  move(item: Item, sizeClass: SizeClass): void {
    this.locate(item.key, item.ref);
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
    else this.index.relocate(node, this.place);
  }

  /** The hints come first, so that no crash leaves an item without them. */
  private link(key: Slice, block: Ref, old: Ref, expiry: Seconds, mark: number): void {
    if (old !== NULL) this.give(old);
    this.verifier.noteWritten(block);
    this.access.setMark(block, mark);
    this.noteExpiry(block, expiry);
    const hasBoxes = this.boxes.hasTree;
    if (hasBoxes) this.boxes.stage(old, block);
    this.index.put(key, this.place, block);
    if (hasBoxes) this.boxes.rebalanceAfterRemoval();
  }

  private unlink(key: Slice, block: Ref, hasBox: boolean): void {
    this.give(block);
    if (hasBox) this.boxes.stage(block, NULL);
    this.index.remove(key, this.place);
    if (hasBox) this.boxes.rebalanceAfterRemoval();
  }

  private give(block: Ref): void {
    this.heap.free(block);
    this.verifier.noteFreed(block);
  }

  private noteExpiry(block: Ref, expiry: Seconds): void {
    if (expiry !== NEVER) this.hints.lower(this.heap.metadata.spanOver(this.heap.geometry.pageOf(block)), expiry);
  }

  private locate(key: Slice, block: Ref): void {
    this.keys.wanted = block;
    const found = this.index.locate(key, this.place);
    this.keys.wanted = NULL;
    expectIntact(found === block, "an item is taken but its key does not lead to it");
  }

  /** Deals with what a lookup of `key` threw. */
  private mend(key: Slice, error: unknown): void {
    if (!(error instanceof DamagedItem)) throw error;
    this.verifier.admits(error.block);
    this.removeDamaged(key, error.block);
  }

  /** A lookup of `key` must reach `block`. */
  private removeDamaged(key: Slice, block: Ref): void {
    const owner = this.findUnverified(key);
    const hasBox = this.boxes.hasTree && showsBox(this.heap, block);
    this.locate(key, block);
    // The log has a sound copy, and must not bring it back after a later `delete` has found nothing.
    if (owner === NULL || owner === block) this.journal?.remove(key);
    this.verifier.noteDamagedFreed(block);
    this.unlink(key, block, hasBox);
  }

  private findUnverified(key: Slice): Ref {
    this.unverifiedIndex ??= this.indexKind.open(this.heap, this.unverifiedKeys);
    return this.unverifiedIndex.find(key);
  }
}

/** Of a damaged item, whose fields may lie anywhere. */
function showsBox({ medium }: Heap, block: Ref): boolean {
  try {
    return new Item(medium).load(block).box !== undefined;
  } catch (error) {
    if (error instanceof DamagedPoolError) return false;
    throw error;
  }
}

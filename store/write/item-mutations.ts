/**
 * The ways in which a stored item changes. Each is atomic, needs the write lock, tells the change stream before it
 * commits, and cannot fail: where it takes a block, the caller has reserved one. New items come from item-writer.ts.
 *
 * A damaged item that a lookup meets here is removed.
 */
import { Slice } from "../../base/bytes.js";
import { DamagedPoolError, expectIntact } from "../../base/errors.js";
import { NULL, type Ref, type Seconds } from "../../base/units.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Index, Place } from "../../indexes/index.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import type { SizeClass } from "../../pmem/heap/size-classes.js";
import type { BoxIndex } from "../boxes/box-index.js";
import type { ChangeStream } from "../changes/change-stream.js";
import { Item, NEVER } from "../item/item.js";
import type { ItemIndex } from "../item/item-index.js";
import { DamagedItem } from "../item/verified-keys.js";
import type { ExpiryHints } from "../space/expiry-hints.js";
import type { MovableItems } from "../space/parts.js";

export class ItemMutations implements MovableItems {
  private readonly heap: Heap;
  private readonly index: Index;
  /** Used within one method at a time. */
  private readonly scratch: Place;

  constructor(
    private readonly items: ItemIndex,
    private readonly boxes: BoxIndex,
    private readonly expiryHints: ExpiryHints,
    private readonly changes: ChangeStream,
  ) {
    this.heap = items.heap;
    this.index = items.index;
    this.scratch = items.index.newPlace();
  }

  /** The key's item, dead or alive, or NULL. */
  find(key: Slice): Ref {
    // Each round but the last removes one of the few items that share the key's place.
    for (;;) {
      try {
        return this.items.keys.confirmed(this.index.find(key), key);
      } catch (error) {
        this.removeIfDamaged(key, error);
      }
    }
  }

  /**
   * Finds the key's place, and reserves what the indexes need for an item with this key and box, or returns the blocks
   * that are missing.
   */
  prepare(key: Slice, box: Box | undefined, place: Place): Shortage | undefined {
    for (;;) {
      try {
        const forBox = box === undefined ? undefined : this.boxes.prepare(this.find(key), box);
        const shortage = forBox ?? this.index.prepare(key, place);
        if (shortage === undefined) this.items.keys.confirmed(place.leaf, key);
        return shortage;
      } catch (error) {
        this.removeIfDamaged(key, error);
      }
    }
  }

  /** False for a damaged item. It is removed if its key still leads to it, and otherwise stays in its block. */
  verify(block: Ref): boolean {
    const { items } = this;
    if (items.verifier.verifyOrCount(block)) return true;
    if (items.keyLeadsTo(block)) this.removeDamaged(items.unverifiedKeys.keyOf(block, new Slice()), block);
    return false;
  }

  /**
   * Makes the item in `block` the key's, and frees the one that it replaces. One store commits both, and their boxes.
   */
  readonly link = (key: Slice, place: Place, block: Ref): void => {
    const old = place.leaf;
    if (old !== NULL) this.free(old);
    this.items.verifier.noteWritten(block);
    const hasBoxes = this.boxes.hasTree;
    if (hasBoxes) this.boxes.stage(old, block);
    this.index.put(key, place, block);
    if (hasBoxes) this.boxes.rebalanceAfterRemoval();
  };

  remove(item: Item): void {
    const place = this.placeOf(item.key, item.ref);
    this.changes.remove(item.key);
    this.unlink(item.key, place, item.box !== undefined);
  }

  setExpiry(item: Item, expiry: Seconds): void {
    this.noteExpiry(item.ref, expiry);
    this.changes.touch(item.key, expiry);
    item.commitExpiry(expiry);
  }

  claim(item: Item): void {
    this.changes.claim(item);
    item.commitClaim();
  }

  /** The item must have a box. It stays in its block. */
  removeBox(item: Item): void {
    this.changes.removeBox(item.key);
    this.boxes.stage(item.ref, NULL);
    item.stageLossOfBox(this.heap);
    this.heap.commitStaged();
    // An empty intent. Without it, recovery could write the shape word again, and so undo a later claim.
    this.heap.commitWithoutWord();
    this.boxes.rebalanceAfterRemoval();
  }

  /** Moves an item to another block of its class. No client can tell. */
  move(item: Item, sizeClass: SizeClass): void {
    const { marks } = this.items;
    const place = this.placeOf(item.key, item.ref);
    const block = this.heap.take(sizeClass);
    this.changes.move(item);
    item.copyTo(block);
    marks.setMark(block, marks.markOf(item.ref));
    this.noteExpiry(block, item.expiry);
    this.link(item.key, place, block);
  }

  /** Moves a node of either index to a block that the caller has reserved. No client can tell. */
  relocate(node: Ref, sizeClass: SizeClass): void {
    if (this.boxes.holdsNodesOf(sizeClass)) this.boxes.relocate(node);
    else this.index.relocate(node, this.scratch);
  }

  /**
   * Tells the sweeper when to look at the block's span. Call it before the commit, so that no crash leaves an item
   * without its expiry hint.
   */
  noteExpiry(block: Ref, expiry: Seconds): void {
    const { metadata, geometry } = this.heap;
    if (expiry !== NEVER) this.expiryHints.lower(metadata.spanOver(geometry.pageOf(block)), expiry);
  }

  private unlink(key: Slice, place: Place, hasBox: boolean): void {
    this.free(place.leaf);
    if (hasBox) this.boxes.stage(place.leaf, NULL);
    this.index.remove(key, place);
    if (hasBox) this.boxes.rebalanceAfterRemoval();
  }

  private readonly free = (block: Ref): void => {
    this.heap.free(block);
    this.items.verifier.noteFreed(block);
  };

  private placeOf(key: Slice, block: Ref): Place {
    const { keys } = this.items;
    keys.wanted = block;
    const found = this.index.locate(key, this.scratch);
    keys.wanted = NULL;
    expectIntact(found === block, "an item is taken but its key does not lead to it");
    return this.scratch;
  }

  /** If the lookup of `key` met a damaged item, removes it. Any other error is thrown again. */
  private removeIfDamaged(key: Slice, error: unknown): void {
    if (!(error instanceof DamagedItem)) throw error;
    this.items.verifier.verifyOrCount(error.block);
    this.removeDamaged(key, error.block);
  }

  /** A lookup of `key` must reach `block`. */
  private removeDamaged(key: Slice, block: Ref): void {
    const owner = this.items.findUnverified(key);
    const hasBox = this.boxes.hasTree && showsBox(this.heap, block);
    const place = this.placeOf(key, block);
    // The log has an intact copy. Without this record, a rebuild would bring it back, even after a later `delete`.
    if (owner === NULL || owner === block) this.changes.remove(key);
    this.items.verifier.noteDamagedFreed(block);
    this.unlink(key, place, hasBox);
  }
}

/** Whether a damaged item seems to have a box. Its fields may point outside the pool. */
function showsBox({ medium }: Heap, block: Ref): boolean {
  try {
    return new Item(medium).load(block).box !== undefined;
  } catch (error) {
    if (error instanceof DamagedPoolError) return false;
    throw error;
  }
}

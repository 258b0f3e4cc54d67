/**
 * A node of the wB+Tree, at any level. Its notes are the *slot array*: the slots in use, a byte each, in key order.
 *
 *   0        20        24       32  64           128
 *   │ header │ version │ bitmap │ … │ slot array │ entries …
 *
 * The bitmap says what the node holds, and so how long the slot array is. The slot array is *stale* while the version
 * is odd, and a search then looks at every entry. An insertion flushes four lines, as in the paper:
 *
 *   entry, odd version → fence → slot array → fence → bitmap → fence → even version
 *
 * The paper marks a stale array with a bit in the bitmap. Here the version does that, because a commit word must keep
 * its value until the next intent. The last store needs no flush: if it is lost, the next change to the node sorts the
 * slot array again.
 */
import { expectIntact } from "../../../base/errors.js";
import { keepOrder } from "../../../base/ordering.js";
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { Size } from "../../../pmem/layout.js";
import { persist32 } from "../../../pmem/medium.js";
import { BitmapNodes, Bitmapped, entryIn, slotOf } from "./bitmap-nodes.js";
import type { InnerFormat, LeafFormat } from "./formats.js";
import { Listing } from "./listing.js";
import { copyKey, Entry, Node, refIn, stage32 } from "./node.js";
import type { SearchKey } from "./search-key.js";

export const enum Slotted {
  version = Node.headerEnd,
  bitmap = version + 4,
}

export class SlottedNodes extends BitmapNodes implements LeafFormat, InnerFormat {
  readonly usesBinarySearch: boolean = true;
  private readonly listing: Listing;
  /** The node whose slot array the operation changes. */
  private changing: Ref = NULL;

  constructor(heap: Heap, sizeClass: SizeClass, capacity: number, searchKey: SearchKey) {
    super(heap, sizeClass, capacity, Slotted.bitmap);
    this.listing = new Listing(searchKey);
  }

  search(node: Ref, searchKey: SearchKey): Offset {
    return this.binarySearch(node, searchKey, true);
  }

  childFor(node: Ref, searchKey: SearchKey): Ref {
    return refIn(this.medium, node, this.binarySearch(node, searchKey, false));
  }

  entryAt(node: Ref, rank: number): Offset {
    if (!this.isStale(node)) return entryIn(this.noteAt(node, rank));
    this.list(node, this.listing);
    return this.listing.entries[rank];
  }

  list(node: Ref, listing: Listing): void {
    if (this.isStale(node)) {
      this.gather(node, listing);
      listing.sort();
      return;
    }
    listing.begin(node);
    for (let rank = 0, size = this.size(node); rank < size; rank++) listing.push(entryIn(this.noteAt(node, rank)));
  }

  add(node: Ref, searchKey: SearchKey, leaf: Ref): void {
    const slot = this.freeSlot(node);
    searchKey.write(node, entryIn(slot), searchKey.length, leaf);
    this.insertInSlotArray(node, searchKey.rank + 1, slot);
    this.commitFlip(node, slot);
    this.afterCommit();
  }

  drop(node: Ref, searchKey: SearchKey, entry: Offset): void {
    this.removeFromSlotArray(node, searchKey.rank);
    this.commitFlip(node, slotOf(entry));
    this.afterCommit();
  }

  insert(node: Ref, rank: number, from: Ref, fromEntry: Offset, child: Ref): void {
    const slot = this.freeSlot(node);
    copyKey(this.medium, node, entryIn(slot), from, fromEntry, child);
    this.insertInSlotArray(node, rank, slot);
    this.flip(slot);
    this.stageFlips(node);
  }

  delete(node: Ref, rank: number): void {
    this.flip(slotOf(this.entryAt(node, rank)));
    this.removeFromSlotArray(node, rank);
    this.stageFlips(node);
  }

  override fill(node: Ref, listing: Listing, start: number, end: number): void {
    this.medium.store32(node, Slotted.version, 0);
    super.fill(node, listing, start, end);
  }

  link(block: Ref, at: Offset, ref: Ref): void {
    stage32(this.heap, block, at, ref);
  }

  afterCommit(): void {
    const { changing } = this;
    if (changing !== NULL) this.medium.commit32(changing, Slotted.version, (this.versionOf(changing) + 1) | 0);
    this.changing = NULL;
  }

  verify({ node }: Listing): void {
    for (let rank = 0; !this.isStale(node) && rank < this.size(node); rank++) {
      const slot = this.noteAt(node, rank);
      expectIntact(slot < this.capacity && this.isUsed(node, slot), "a slot array names a slot that is not in use");
    }
  }

  protected noteCopy(node: Ref, slot: number, rank: number): void {
    this.setNote(node, rank, slot);
  }

  /** The entry with the key. If there is none and `isExact` is false, the last entry below the key. */
  private binarySearch(node: Ref, searchKey: SearchKey, isExact: boolean): Offset {
    const version = this.versionOf(node);
    if ((version & 1) !== 0) return this.linearSearch(node, searchKey, isExact);
    let below: Offset = Entry.none;
    searchKey.rank = -1;
    for (let start = 0, end = this.size(node); start < end; ) {
      const middle = (start + end) >> 1;
      const entry = entryIn(this.noteAt(node, middle));
      if (this.versionOf(node) !== version) return this.linearSearch(node, searchKey, isExact);
      const order = searchKey.compare(node, entry);
      if (order < 0) {
        end = middle;
        continue;
      }
      searchKey.rank = middle;
      if (order === 0) return entry;
      below = entry;
      start = middle + 1;
    }
    return isExact ? Entry.none : below;
  }

  /** Like `binarySearch`, but without the slot array. */
  private linearSearch(node: Ref, searchKey: SearchKey, isExact: boolean): Offset {
    let found: Offset = Entry.none;
    searchKey.rank = -1;
    for (let slot = 0; slot < this.capacity; slot++) {
      const entry = entryIn(slot);
      if (!this.isUsed(node, slot)) continue;
      keepOrder();
      const order = searchKey.compare(node, entry);
      if (order < 0) continue;
      searchKey.rank++;
      if (isExact ? order === 0 : this.isAbove(node, entry, found)) found = entry;
    }
    return found;
  }

  private isAbove(node: Ref, entry: Offset, other: Offset): boolean {
    return other === Entry.none || this.listing.searchKey.setToEntry(node, entry).compare(node, other) > 0;
  }

  /** Puts a slot that has just been written into the slot array, whose later bytes move up a word at a time. */
  private insertInSlotArray(node: Ref, rank: number, slot: number): void {
    const { medium } = this;
    this.flushEntry(node, slot);
    this.beginChange(node);
    const first = Bitmapped.notes + (rank & -4);
    for (let at = Bitmapped.notes + (this.size(node) & -4); at > first; at -= 4)
      medium.store32(node, at, (medium.load32(node, at) << 8) | (medium.load32(node, at - 4) >>> 24));
    const word = medium.load32(node, first);
    const moved = -1 << (8 * (rank & 3));
    medium.store32(node, first, (word & ~moved) | (slot << (8 * (rank & 3))) | ((word & moved) << 8));
    medium.flush(node, Bitmapped.notes, Size.line);
  }

  private removeFromSlotArray(node: Ref, rank: number): void {
    const { medium } = this;
    this.beginChange(node);
    const end = Bitmapped.notes + this.size(node);
    for (let at = Bitmapped.notes + (rank & -4), moved = -1 << (8 * (rank & 3)); at < end; at += 4, moved = -1) {
      const word = medium.load32(node, at);
      medium.store32(node, at, (word & ~moved) | ((word >>> 8) & moved) | (medium.load32(node, at + 4) << 24));
    }
    medium.flush(node, Bitmapped.notes, Size.line);
  }

  /** Marks the slot array as stale. If a crash had already left it stale, this sorts it again. */
  private beginChange(node: Ref): void {
    const { listing } = this;
    const wasStale = this.isStale(node);
    persist32(this.medium, node, Slotted.version, this.versionOf(node) | 1);
    this.changing = node;
    if (!wasStale) return;
    this.list(node, listing);
    for (let rank = 0; rank < listing.count; rank++) this.setNote(node, rank, slotOf(listing.entries[rank]));
  }

  private isStale(node: Ref): boolean {
    return (this.versionOf(node) & 1) !== 0;
  }

  private versionOf(node: Ref): number {
    keepOrder();
    const version = this.medium.load32(node, Slotted.version);
    keepOrder();
    return version;
  }
}

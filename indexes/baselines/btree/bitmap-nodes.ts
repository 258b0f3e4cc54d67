/**
 * What wB+Tree's nodes and FPTree's leaf nodes share: unsorted entries, a bitmap of those in use, and a cache line of
 * *notes* that speed up a search. The notes are wB+Tree's slot array, or FPTree's fingerprints.
 *
 *   0          64      128
 *   │ header … │ notes │ entry in slot 0 │ entry in slot 1 │ …
 *
 * An entry is written to a free slot, and commits with its bit.
 */
import { bitCount, lowestBit } from "../../../base/bits.js";
import type { Length, Offset, Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { roundUp, Size } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import type { Format } from "./formats.js";
import type { Listing } from "./listing.js";
import { copyEntry, Entry } from "./node.js";

export const enum Bitmapped {
  notes = Size.line,
  entries = notes + Size.line,
}

export function bitmappedBytes(capacity: number): Length {
  return roundUp(entryIn(capacity), Size.line);
}

export function entryIn(slot: number): Offset {
  return Bitmapped.entries + (slot << Entry.shift);
}

export function slotOf(entry: Offset): number {
  return (entry - Bitmapped.entries) >> Entry.shift;
}

export abstract class BitmapNodes implements Format {
  protected readonly medium: Medium;
  /** The bits that the operation changes. */
  private readonly flips: Int32Array = new Int32Array(2);

  constructor(
    protected readonly heap: Heap,
    readonly sizeClass: SizeClass,
    readonly capacity: number,
    private readonly bitmap: Offset,
  ) {
    this.medium = heap.medium;
  }

  abstract list(node: Ref, listing: Listing): void;
  abstract verify(listing: Listing): void;
  /**
   * Updates the notes after an entry of `from` has been copied to `slot` of `node`, where it has this rank in key
   * order.
   */
  protected abstract noteCopy(node: Ref, slot: number, rank: number, from: Ref, fromEntry: Offset): void;

  size(node: Ref): number {
    return bitCount(this.bitmapWordFor(node, 0)) + bitCount(this.bitmapWordFor(node, 32));
  }

  room(node: Ref): number {
    return this.capacity - this.size(node);
  }

  gather(node: Ref, listing: Listing): void {
    listing.begin(node);
    for (let slot = 0; slot < this.capacity; slot++) if (this.isUsed(node, slot)) listing.push(entryIn(slot));
  }

  fill(node: Ref, listing: Listing, start: number, end: number): void {
    const { medium, flips } = this;
    for (let slot = 0; start + slot < end; slot++) this.copy(node, slot, slot, listing, start + slot);
    medium.store32(node, this.bitmap, flips[0]);
    medium.store32(node, this.bitmap + 4, flips[1]);
    flips.fill(0);
    medium.flush(node, 0, bitmappedBytes(end - start));
  }

  absorb(node: Ref, listing: Listing): void {
    const size = this.size(node);
    let slot = 0;
    for (let nth = 0; nth < listing.count; nth++) {
      while (this.isUsed(node, slot)) slot++;
      this.copy(node, slot++, size + nth, listing, nth);
    }
    this.medium.flush(node, Bitmapped.notes, entryIn(slot) - Bitmapped.notes);
    this.stageFlips(node);
  }

  trim({ node, entries, count }: Listing, start: number): void {
    for (let rank = start; rank < count; rank++) this.flip(slotOf(entries[rank]));
    this.stageFlips(node);
  }

  protected isUsed(node: Ref, slot: number): boolean {
    return (this.bitmapWordFor(node, slot) & (1 << slot)) !== 0;
  }

  protected freeSlot(node: Ref): number {
    const low = this.bitmapWordFor(node, 0);
    return low === -1 ? 32 + lowestBit(~this.bitmapWordFor(node, 32)) : lowestBit(~low);
  }

  protected flushEntry(node: Ref, slot: number): void {
    this.medium.flush(node, entryIn(slot), Entry.bytes);
  }

  protected commitFlip(node: Ref, slot: number): void {
    this.heap.commit(node, this.bitmap + 4 * (slot >> 5), this.bitmapWordFor(node, slot) ^ (1 << slot));
  }

  protected flip(slot: number): void {
    this.flips[slot >> 5] |= 1 << slot;
  }

  protected stageFlips(node: Ref): void {
    const { flips } = this;
    this.heap.stageWord(
      node,
      this.bitmap,
      this.bitmapWordFor(node, 0) ^ flips[0],
      this.bitmapWordFor(node, 32) ^ flips[1],
    );
    flips.fill(0);
  }

  protected noteAt(node: Ref, nth: number): number {
    return (this.medium.load32(node, Bitmapped.notes + (nth & -4)) >> (8 * (nth & 3))) & 0xff;
  }

  protected setNote(node: Ref, nth: number, note: number): void {
    const word = Bitmapped.notes + (nth & -4);
    const shift = 8 * (nth & 3);
    this.medium.store32(node, word, (this.medium.load32(node, word) & ~(0xff << shift)) | (note << shift));
  }

  private copy(node: Ref, slot: number, rank: number, listing: Listing, nth: number): void {
    copyEntry(this.medium, node, entryIn(slot), listing.node, listing.entries[nth]);
    this.noteCopy(node, slot, rank, listing.node, listing.entries[nth]);
    this.flip(slot);
  }

  private bitmapWordFor(node: Ref, slot: number): number {
    return this.medium.load32(node, this.bitmap + 4 * (slot >> 5));
  }
}

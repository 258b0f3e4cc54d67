/**
 * A leaf node of the FPTree. Its notes are a *fingerprint* for each slot, one byte of a hash of the key, and they share
 * their line with the bitmap. So a search reads that line and, as a rule, one entry.
 *
 *   0          64             120      128
 *   │ header … │ fingerprints │ bitmap │ entries …
 *
 * Stores to one line become durable in order. So a fingerprint is durable when its bit is, and needs no flush of its
 * own.
 */
import { lowestBit } from "../../../base/bits.js";
import { checksum, mix } from "../../../base/checksum.js";
import { expectIntact } from "../../../base/errors.js";
import { keepOrder } from "../../../base/ordering.js";
import type { Offset, Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { BitmapNodes, Bitmapped, entryIn, slotOf } from "./bitmap-nodes.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Entry, Max } from "./node.js";
import type { SearchKey } from "./search-key.js";

const enum Fingerprinted {
  bitmap = Bitmapped.entries - 8,
}

const enum EachByte {
  lowest = 0x01010101,
  lowSeven = 0x7f7f7f7f,
}

export class FingerprintedNodes extends BitmapNodes implements LeafFormat {
  constructor(heap: Heap, sizeClass: SizeClass, capacity: number) {
    super(heap, sizeClass, capacity, Fingerprinted.bitmap);
  }

  /** Compares four fingerprints at a time. */
  search(node: Ref, searchKey: SearchKey): Offset {
    const pattern = Math.imul(fingerprintOf(searchKey), EachByte.lowest);
    for (let first = 0; first < this.capacity; first += 4) {
      const differences = this.medium.load32(node, Bitmapped.notes + first) ^ pattern;
      for (let equal = zeroBytesOf(differences); equal !== 0; equal &= equal - 1) {
        const slot = first + (lowestBit(equal) >> 3);
        if (!this.isUsed(node, slot)) continue;
        keepOrder();
        if (searchKey.matches(node, entryIn(slot))) return entryIn(slot);
      }
    }
    return Entry.none;
  }

  list(node: Ref, listing: Listing): void {
    this.gather(node, listing);
    listing.sort();
  }

  add(node: Ref, searchKey: SearchKey, leaf: Ref): void {
    const slot = this.freeSlot(node);
    searchKey.write(node, entryIn(slot), searchKey.length, leaf);
    this.flushEntry(node, slot);
    this.setNote(node, slot, fingerprintOf(searchKey));
    this.commitFlip(node, slot);
  }

  drop(node: Ref, _probe: SearchKey, entry: Offset): void {
    this.commitFlip(node, slotOf(entry));
  }

  verify({ node, entries, count, searchKey }: Listing): void {
    for (const entry of entries.subarray(0, count)) {
      const fingerprint = fingerprintOf(searchKey.setToEntry(node, entry));
      expectIntact(this.noteAt(node, slotOf(entry)) === fingerprint, "a key has the wrong fingerprint");
    }
  }

  protected noteCopy(node: Ref, slot: number, _rank: number, from: Ref, fromEntry: Offset): void {
    this.setNote(node, slot, this.noteAt(from, slotOf(fromEntry)));
  }
}

/** The hash needs no secret: even if all keys collide, a search compares only one node's entries. */
function fingerprintOf({ high, low, length, key, isLong }: SearchKey): number {
  const hash = mix(mix(length, high), low);
  return (isLong ? checksum(key.bytes, key.start + Max.headBytes, length - Max.headBytes, hash) : hash) >>> 24;
}

/** The top bit of each byte that is zero. */
function zeroBytesOf(word: number): number {
  return ~(((word & EachByte.lowSeven) + EachByte.lowSeven) | word | EachByte.lowSeven);
}

/**
 * A leaf node of the FPTree. Its notes are a *fingerprint* for each slot, one byte of a hash of the key, and they share
 * their line with the bitmap. So a search reads that line and, as a rule, one entry.
 *
 *   0          64             120      128
 *   │ header … │ fingerprints │ bitmap │ entries …
 *
 * A line keeps its stores in order, so a fingerprint is durable when its bit is, and needs no flush of its own.
 */
import { lowestBit } from "../../../pmem/bits.js";
import { checksum, mix } from "../../../pmem/checksum.js";
import { expect } from "../../../pmem/errors.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { keepOrder } from "../../../pmem/ordering.js";
import type { Offset, Ref } from "../../../pmem/units.js";
import { BitmapNodes, Bitmapped, entryIn, slotOf } from "./bitmap-nodes.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Entry, Most } from "./node.js";
import type { Probe } from "./probe.js";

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
  search(node: Ref, probe: Probe): Offset {
    const pattern = Math.imul(fingerprintOf(probe), EachByte.lowest);
    for (let first = 0; first < this.capacity; first += 4) {
      const differences = this.medium.load32(node, Bitmapped.notes + first) ^ pattern;
      for (let equal = zeroBytesOf(differences); equal !== 0; equal &= equal - 1) {
        const slot = first + (lowestBit(equal) >> 3);
        if (!this.isUsed(node, slot)) continue;
        keepOrder();
        if (probe.matches(node, entryIn(slot))) return entryIn(slot);
      }
    }
    return Entry.none;
  }

  list(node: Ref, listing: Listing): void {
    this.gather(node, listing);
    listing.sort();
  }

  add(node: Ref, probe: Probe, leaf: Ref): void {
    const slot = this.freeSlot(node);
    probe.write(node, entryIn(slot), probe.length, leaf);
    this.flushEntry(node, slot);
    this.setNote(node, slot, fingerprintOf(probe));
    this.commitFlip(node, slot);
  }

  drop(node: Ref, _probe: Probe, entry: Offset): void {
    this.commitFlip(node, slotOf(entry));
  }

  verify({ node, entries, count, probe }: Listing): void {
    for (const entry of entries.subarray(0, count)) {
      const fingerprint = fingerprintOf(probe.aimAt(node, entry));
      expect(this.noteAt(node, slotOf(entry)) === fingerprint, "a key has the wrong fingerprint");
    }
  }

  protected noteCopy(node: Ref, slot: number, _rank: number, from: Ref, fromEntry: Offset): void {
    this.setNote(node, slot, this.noteAt(from, slotOf(fromEntry)));
  }
}

/** It needs no secret: keys that are chosen to collide cost a search no more than one node's entries. */
function fingerprintOf({ high, low, length, key, isLong }: Probe): number {
  const hash = mix(mix(length, high), low);
  return (isLong ? checksum(key.bytes, key.start + Most.headBytes, length - Most.headBytes, hash) : hash) >>> 24;
}

/** The top bit of each byte that is zero. */
function zeroBytesOf(word: number): number {
  return ~(((word & EachByte.lowSeven) + EachByte.lowSeven) | word | EachByte.lowSeven);
}

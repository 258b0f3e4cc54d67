/** The base class for the four static hash tables. They differ only in which slots a key may take. */
import type { Slice } from "../../../base/bytes.js";
import { mix } from "../../../base/checksum.js";
import { NO_SLOT, type Slot, type Table } from "./table.js";

/** A second hash, computed from the first, so that a key can be moved without reading its item. */
export function secondHash(hash: number): number {
  return mix(mix(hash, 0x3c6ef372), 0x510e527f);
}

export abstract class Scheme {
  /** The table's length, as a multiple of `Table.width`. */
  readonly widths: number = 1;
  /** This many widths at the table's end become the start of the next larger table, with their keys in place. */
  readonly keptWidths: number = 0;
  /** The table grows before more than this share of its slots is used, even if it has a place for the key. */
  readonly loadMax: number = 1;

  constructor(readonly table: Table) {}

  get slots(): number {
    return this.widths * this.table.width;
  }

  /** It may run while a writer does. With no key, it returns any slot that has the hash. */
  abstract find(hash: number, key: Slice | undefined): Slot;

  /** Prefetches the lines in which `find` will most likely end. The result only stops V8 from dropping the loads. */
  abstract prefetch(hash: number): number;

  /** The free slot in which a new key belongs, if there is one. */
  abstract freeSlot(hash: number): Slot;

  /** Tries to free a slot for the hash by moving other keys, and returns it. */
  displace(_hash: number): Slot {
    return NO_SLOT;
  }

  /** Removes the key in the slot, and commits the caller's operation. */
  remove(slot: Slot): void {
    this.table.clear(slot);
  }

  /** Whether no removal can move a key across the start of this slot, so that a scan may pause there. */
  isBoundary(_slot: Slot): boolean {
    return true;
  }

  makeFreeSlot(hash: number): Slot {
    const slot = this.freeSlot(hash);
    return slot === NO_SLOT ? this.displace(hash) : slot;
  }
}

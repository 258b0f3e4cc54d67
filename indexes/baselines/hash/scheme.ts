import type { Slice } from "../../../pmem/bytes.js";
import { mix } from "../../../pmem/checksum.js";
import { NO_SLOT, type Slot, type Table } from "./table.js";

/** A second hash that follows from the first, so that a key can move without being read. */
export function secondHash(hash: number): number {
  return mix(mix(hash, 0x3c6ef372), 0x510e527f);
}

/** Where in a table a key may lie. This is all that the four static hash tables differ in. */
export abstract class Scheme {
  /** The table's length, in widths. */
  readonly widths: number = 1;
  /** So many widths at the table's end become the start of the next larger table, with their keys in place. */
  readonly keptWidths: number = 0;
  /** The table grows rather than pass this share of its slots, even if it has a place for the key. */
  readonly loadMax: number = 1;

  constructor(readonly table: Table) {}

  get slots(): number {
    return this.widths * this.table.width;
  }

  /** Runs beside a writer. With no key, it gives any slot that has the hash. */
  abstract find(hash: number, key: Slice | undefined): Slot;

  /** Loads from the lines in which `find` will most likely end. The result only keeps the loads from being dropped. */
  abstract touch(hash: number): number;

  /** The free slot in which a new key belongs, if there is one. */
  abstract vacancy(hash: number): Slot;

  /** Where there is no vacancy, tries to make one by moving other keys, and returns it. */
  displace(_hash: number): Slot {
    return NO_SLOT;
  }

  /** Commits the caller's operation. */
  remove(slot: Slot): void {
    this.table.clear(slot);
  }

  /** Whether no removal can move a key across the start of this slot, so that a scan may pause there. */
  isBoundary(_slot: Slot): boolean {
    return true;
  }

  makeVacancy(hash: number): Slot {
    const slot = this.vacancy(hash);
    return slot === NO_SLOT ? this.displace(hash) : slot;
  }
}

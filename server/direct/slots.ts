/**
 * The addresses at which the server maps request rings: one slot for each holder (a ring's number). The addresses are
 * never used for anything else, so the watchdog can at any moment map zeros over a ring whose file was truncated.
 */

import type { Length } from "../../base/units.js";
import {
  isBacked,
  type Mapping,
  mapSharedOver,
  replaceWithZeros,
  reserveAddresses,
  SYSTEM_PAGE_MAX_BYTES,
} from "../../pmem/mapping.js";
import { REQUEST_RING_BYTES } from "../../protocol/ring-layout.js";

const SLOT_BYTES: Length = Math.ceil(REQUEST_RING_BYTES / SYSTEM_PAGE_MAX_BYTES) * SYSTEM_PAGE_MAX_BYTES;
/** Holders count from 1, so this word is free. It is set when a truncated ring has been closed. */
const SAW_TRUNCATION = 0;

export interface SharedRingSlots {
  readonly addresses: Mapping;
  /** A word for each holder: whether its slot has a file. */
  readonly words: SharedArrayBuffer;
}

export class RingSlots {
  private readonly words: Int32Array;

  constructor(private readonly shared: SharedRingSlots) {
    this.words = new Int32Array(shared.words);
  }

  static share(count: number): SharedRingSlots {
    return {
      addresses: reserveAddresses(count * SLOT_BYTES),
      words: new SharedArrayBuffer((count + 1) * Int32Array.BYTES_PER_ELEMENT),
    };
  }

  attach(holder: number, fd: number): Mapping {
    const slot = this.slotOf(holder);
    mapSharedOver(slot, fd);
    Atomics.store(this.words, holder, 1);
    return slot;
  }

  /** Unmaps the slot's file. Returns whether there was one. */
  detach(holder: number): boolean {
    if (Atomics.exchange(this.words, holder, 0) === 0) return false;
    replaceWithZeros(this.slotOf(holder));
    return true;
  }

  noteTruncation(): void {
    Atomics.store(this.words, SAW_TRUNCATION, 1);
  }

  /** Returns whether any ring was truncated since the last call. */
  detachTruncated(): boolean {
    const detached = this.holders().filter((holder) => !isBacked(this.slotOf(holder)) && this.detach(holder));
    return Atomics.exchange(this.words, SAW_TRUNCATION, 0) !== 0 || detached.length > 0;
  }

  detachAll(): boolean {
    return this.holders().filter((holder) => this.detach(holder)).length > 0;
  }

  private holders(): number[] {
    return [...this.words.keys()].filter((holder) => holder > 0 && Atomics.load(this.words, holder) !== 0);
  }

  private slotOf(holder: number): Mapping {
    return { address: this.shared.addresses.address + (holder - 1) * SLOT_BYTES, length: REQUEST_RING_BYTES };
  }
}

/**
 * The counts of `stats detail`: requests by the part of their key before a delimiter. All threads share one hash table
 * of a fixed size, behind a lock of its own. While counting is off, this costs a request one load.
 */

import type { Slice } from "../base/bytes.js";
import type { Length, Offset } from "../base/units.js";
import { KEY_MAX_BYTES } from "../indexes/index.js";

export const enum PrefixEvent {
  miss,
  hit,
  set,
  delete,
  count,
}

export interface PrefixReport {
  /** In Latin-1, without the delimiter. */
  readonly prefix: string;
  /** Indexed by `PrefixEvent`. */
  readonly counts: readonly number[];
}

const enum Control {
  isOn,
  delimiter,
  lock,
  count = 4,
}

const SLOTS = 4096;
/** A new prefix that finds no free slot among this many is not counted. */
const PROBES_MAX = 64;
const NO_SLOT = -1;
const COLON = 0x3a;

const COUNTS_AT: Offset = Control.count * Int32Array.BYTES_PER_ELEMENT;
const LENGTHS_AT: Offset = COUNTS_AT + SLOTS * PrefixEvent.count * Float64Array.BYTES_PER_ELEMENT;
const NAMES_AT: Offset = LENGTHS_AT + SLOTS;
export const PREFIX_COUNTS_BYTES: Length = NAMES_AT + SLOTS * KEY_MAX_BYTES;

export class PrefixCounts {
  private readonly control: Int32Array;
  private readonly counts: Float64Array;
  /** The length of each prefix with its delimiter. So 0 means a free slot. */
  private readonly lengths: Uint8Array;
  private readonly names: Uint8Array;

  constructor(shared: SharedArrayBuffer, start: Offset) {
    this.control = new Int32Array(shared, start, Control.count);
    this.counts = new Float64Array(shared, start + COUNTS_AT, SLOTS * PrefixEvent.count);
    this.lengths = new Uint8Array(shared, start + LENGTHS_AT, SLOTS);
    this.names = new Uint8Array(shared, start + NAMES_AT, SLOTS * KEY_MAX_BYTES);
  }

  get isOn(): boolean {
    return this.control[Control.isOn] !== 0;
  }

  set isOn(isOn: boolean) {
    this.control[Control.isOn] = isOn ? 1 : 0;
  }

  get delimiter(): number {
    return this.control[Control.delimiter] || COLON;
  }

  /** Turns counting on. Call it before the first request. */
  startWith(delimiter: number): void {
    this.control[Control.delimiter] = delimiter;
    this.isOn = true;
  }

  /** A key with no delimiter is not counted. */
  note(key: Slice, event: PrefixEvent): void {
    if (this.isOn) this.count(key, event);
  }

  reports(): PrefixReport[] {
    const reports: PrefixReport[] = [];
    this.acquire();
    for (const [slot, length] of this.lengths.entries()) {
      if (length === 0) continue;
      const name = this.names.subarray(slot * KEY_MAX_BYTES, slot * KEY_MAX_BYTES + length - 1);
      const counts = this.counts.subarray(slot * PrefixEvent.count, (slot + 1) * PrefixEvent.count);
      reports.push({ prefix: Buffer.from(name).toString("latin1"), counts: Array.from(counts) });
    }
    this.release();
    return reports;
  }

  clear(): void {
    this.acquire();
    this.lengths.fill(0);
    this.release();
  }

  private count({ bytes, start, length }: Slice, event: PrefixEvent): void {
    const { delimiter } = this;
    let hash = 0;
    for (let at = 0; at < length; at++) {
      hash = Math.imul(hash ^ bytes.u8[start + at], 0x9e3779b1);
      if (bytes.u8[start + at] !== delimiter) continue;
      this.acquire();
      const slot = this.slotFor(bytes.u8, start, at + 1, hash >>> 16);
      if (slot !== NO_SLOT) this.counts[slot * PrefixEvent.count + event]++;
      this.release();
      return;
    }
  }

  /** Takes a free slot if the name has none. */
  private slotFor(text: Uint8Array, start: Offset, length: Length, hash: number): number {
    const { lengths, names } = this;
    for (let probe = 0; probe < PROBES_MAX; probe++) {
      const slot = (hash + probe) % SLOTS;
      if (lengths[slot] === 0) this.take(slot, text, start, length);
      let same = 0;
      while (same < length && names[slot * KEY_MAX_BYTES + same] === text[start + same]) same++;
      if (same === length && lengths[slot] === length) return slot;
    }
    return NO_SLOT;
  }

  private take(slot: number, text: Uint8Array, start: Offset, length: Length): void {
    for (let at = 0; at < length; at++) this.names[slot * KEY_MAX_BYTES + at] = text[start + at];
    this.counts.fill(0, slot * PrefixEvent.count, (slot + 1) * PrefixEvent.count);
    this.lengths[slot] = length;
  }

  private acquire(): void {
    while (Atomics.exchange(this.control, Control.lock, 1) !== 0) Atomics.wait(this.control, Control.lock, 1);
  }

  private release(): void {
    Atomics.store(this.control, Control.lock, 0);
    Atomics.notify(this.control, Control.lock, 1);
  }
}

/**
 * What the cache should hold, in a file that every process of the soak maps.
 *
 * Each key has a ring of its last states. One writer at a time claims the key, adds the state that it intends before it
 * sends, and adds the state that resulted once it is answered. So a read must show a state from the last that was
 * settled before it began, up to the last that was added before it ended.
 */
import fs from "node:fs";
import { mapShared, viewOf } from "../../dist/pmem/mapping.js";
import { KEYS } from "./items.js";

/** Counts that only rise. */
export const Count = {
  /** Odd from just before a kill until writes may go on. */
  outages: 0,
  /** Odd while only small values may be written. */
  lulls: 1,
  flushesBegun: 2,
  flushesDone: 3,
  pressureBegun: 4,
  pressureDone: 5,
  stores: 6,
};

export const ABSENT = {
  origin: 0,
  length: 0,
  flags: 0,
  /** 0 for none. */
  box: 0,
  /** The item expires between these two. */
  livesUntilMs: 0,
  goneByMs: 0,
  /** The flushes that were done before it was sent, and those that had begun by its answer. */
  flushesBefore: 0,
  flushesBy: 0,
  /** The pressure that was over before it was sent, and its own. */
  pressure: 0,
};
export const isPresent = (state) => state.origin > 0;

const FIELDS = Object.keys(ABSENT);
const RING_STATES = 12;
export const RECENT_STORES = 256;

export class Board {
  constructor(file) {
    const parts = [
      ["counts", BigInt64Array, Object.keys(Count).length],
      ["states", Float64Array, KEYS * RING_STATES * FIELDS.length],
      ["claims", Int32Array, KEYS],
      ["added", Int32Array, KEYS],
      ["settled", Int32Array, KEYS],
      ["recent", Int32Array, RECENT_STORES],
    ];
    const bytes = parts.reduce((sum, [, Kind, length]) => sum + Kind.BYTES_PER_ELEMENT * length, 0);
    const fd = fs.openSync(file, "r+");
    fs.ftruncateSync(fd, bytes);
    const shared = viewOf(mapShared(fd, bytes));
    fs.closeSync(fd);
    let at = 0;
    for (const [name, Kind, length] of parts) {
      this[name] = new Kind(shared, at, length);
      at += this[name].byteLength;
    }
  }

  count(which) {
    return Number(Atomics.load(this.counts, which));
  }

  raise(which, by = 1) {
    return Number(Atomics.add(this.counts, which, BigInt(by)));
  }

  get isDown() {
    return this.count(Count.outages) % 2 === 1;
  }

  get isInLull() {
    return this.count(Count.lulls) % 2 === 1;
  }

  /** What a judge needs to know of the present. */
  moment() {
    return {
      nowMs: Date.now(),
      flushesBegun: this.count(Count.flushesBegun),
      flushesDone: this.count(Count.flushesDone),
      pressureBegun: this.count(Count.pressureBegun),
      pressureDone: this.count(Count.pressureDone),
    };
  }

  claim(id) {
    return Atomics.compareExchange(this.claims, id, 0, 1) === 0;
  }

  release(id) {
    Atomics.store(this.claims, id, 0);
  }

  /** The version of the key's last settled state. */
  floorOf(id) {
    return Atomics.load(this.settled, id);
  }

  intend(id, state) {
    const version = this.added[id] + 1;
    const at = placeOf(id, version);
    for (let nth = 0; nth < FIELDS.length; nth++) this.states[at + nth] = state[FIELDS[nth]];
    Atomics.store(this.added, id, version);
    return version;
  }

  settle(id, state) {
    Atomics.store(this.settled, id, this.intend(id, state));
  }

  /** From version `floor` on, or undefined if the ring has gone round since. */
  statesSince(id, floor) {
    const last = Math.min(Atomics.load(this.added, id), floor + RING_STATES);
    const states = [];
    for (let version = floor; version <= last; version++) {
      const at = placeOf(id, version);
      const state = { ...ABSENT };
      for (let nth = 0; nth < FIELDS.length; nth++) state[FIELDS[nth]] = this.states[at + nth];
      states.push(state);
    }
    return Atomics.load(this.added, id) + 1 < floor + RING_STATES ? states : undefined;
  }

  /** `recent` lists the keys of the last acknowledged stores. */
  noteStored(id) {
    this.recent[this.raise(Count.stores) % RECENT_STORES] = id;
  }
}

const placeOf = (id, version) => (id * RING_STATES + (version % RING_STATES)) * FIELDS.length;

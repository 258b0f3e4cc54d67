import { Slice } from "../../dist/base/bytes.js";
import { ClassCounter } from "../../dist/metrics/counters.js";
import { State } from "../../dist/store/item/item.js";
import { NO_SINK } from "../../dist/store/read/reader.js";
import { Mode, Outcome, Request } from "../../dist/store/request.js";

export const START_TIME = 1_800_000_000;

const OUTCOMES = Object.fromEntries(Object.entries(Outcome).map(([name, value]) => [value, name]));
OUTCOMES[Outcome.done] = "stored";

const requestFor = (key, fields) => Object.assign(new Request(), { key: Slice.of(key) }, fields);

/** A store, spoken to in strings. */
export class Cache {
  constructor(store, now = START_TIME) {
    this.store = store;
    store.background.setClock(now);
  }

  get now() {
    return this.store.now;
  }

  wait(seconds) {
    this.store.background.setClock(this.now + seconds);
  }

  write(mode, key, value, { flags = 0, exptime = 0, casId = 0, newCasId = -1 } = {}) {
    const fields = { value: Slice.of(value), mode: Mode[mode], clientFlags: flags, exptime, newCasId };
    return OUTCOMES[this.store.write(requestFor(key, { ...fields, casId: mode === "cas" ? casId : 0 }))];
  }

  set(key, value, options) {
    return this.write("set", key, value, options);
  }

  item(key) {
    let found;
    const accept = ({ value, clientFlags, expiry, casId, state }) => {
      found = {
        value: value.toString(),
        flags: clientFlags,
        expiry,
        casId,
        isStale: (state & State.stale) !== 0,
        isClaimed: (state & State.claimed) !== 0,
      };
    };
    const retract = () => {
      found = undefined;
    };
    this.store.get(Slice.of(key), { accept, retract });
    return found;
  }

  get(key) {
    return this.item(key)?.value;
  }

  delete(key) {
    return this.store.remove(requestFor(key)) === Outcome.done;
  }

  invalidate(key) {
    return this.store.remove(requestFor(key, { invalidates: true })) === Outcome.done;
  }

  /** Whether this fetch, which creates what it misses, wins the right to refill the item. */
  claim(key) {
    const request = requestFor(key, { claims: true, creates: true });
    return this.store.fetch(request, NO_SINK) && request.hasWon;
  }

  touch(key, exptime) {
    return this.store.fetch(requestFor(key, { touches: true, exptime }), NO_SINK);
  }

  adjust(key, delta, isIncrease) {
    const request = requestFor(key, { delta, isIncrease });
    const outcome = OUTCOMES[this.store.adjust(request)];
    return outcome === "stored" ? request.stored.head.toString() : outcome;
  }

  /** A box is an array of its least coordinates and then its greatest. */
  setBox(key, box) {
    return OUTCOMES[this.store.boxes.set(Slice.of(key), Float64Array.from(box))];
  }

  box(key) {
    const box = this.store.boxes.get(Slice.of(key));
    return box && Array.from(box);
  }

  deleteBox(key) {
    return this.store.boxes.delete(Slice.of(key));
  }

  /** One page: its keys, and where to go on, if anywhere. */
  searchPage(query, from, limit = 100) {
    const search = this.store.boxes.search(Float64Array.from(query), from, limit);
    const keys = [];
    let step = search.next();
    for (; !step.done; step = search.next()) keys.push(...step.value);
    return { keys, next: step.value };
  }

  search(query, limit = 1000) {
    const keys = [];
    let from;
    do {
      const page = this.searchPage(query, from, limit);
      keys.push(...page.keys);
      from = page.next;
    } while (from !== undefined);
    return keys;
  }

  flush(exptime = 0) {
    this.store.flushAll(exptime);
  }

  sweepAll() {
    while (this.store.background.step());
  }

  count(counter) {
    return this.store.counters.total(counter);
  }

  get evictions() {
    return this.store.counters.totalOfClasses(ClassCounter.evictions);
  }

  get reclaimed() {
    return this.store.counters.totalOfClasses(ClassCounter.reclaimed);
  }

  get items() {
    return this.store.usage().leaves;
  }
}

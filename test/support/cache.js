import { Slice } from "../../dist/pmem/bytes.js";
import { Mode, Outcome, Write } from "../../dist/store/writer.js";

export const START_TIME = 1_800_000_000;

const OUTCOMES = Object.fromEntries(Object.entries(Outcome).map(([name, value]) => [value, name]));

/** A store, spoken to in strings. */
export class Cache {
  constructor(store, now = START_TIME) {
    this.store = store;
    store.setClock(now);
  }

  get now() {
    return this.store.now;
  }

  wait(seconds) {
    this.store.setClock(this.now + seconds);
  }

  write(mode, key, value, { flags = 0, exptime = 0, casId = 0 } = {}) {
    const request = Object.assign(new Write(), { key: Slice.of(key), value: Slice.of(value) });
    return OUTCOMES[this.store.write(Object.assign(request, { mode: Mode[mode], clientFlags: flags, exptime, casId }))];
  }

  set(key, value, options) {
    return this.write("set", key, value, options);
  }

  item(key) {
    let found;
    const accept = ({ value, clientFlags, expiry, serial }) => {
      found = { value: value.toString(), flags: clientFlags, expiry, casId: serial };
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
    return this.store.delete(Slice.of(key));
  }

  touch(key, exptime) {
    return this.store.touch(Slice.of(key), exptime, undefined);
  }

  adjust(key, delta, isIncrease) {
    const outcome = OUTCOMES[this.store.adjust(Slice.of(key), delta, isIncrease)];
    return outcome === "stored" ? this.store.adjustedValue.toString() : outcome;
  }

  flush(exptime = 0) {
    this.store.flush(exptime);
  }

  sweepAll() {
    while (this.store.sweep());
  }

  count(counter) {
    return this.store.counters.total(counter);
  }

  get items() {
    return this.store.usage().leaves;
  }
}

const THIRTY_DAYS = 2_592_000;
const FRESH = { isStale: false, isClaimed: false };

/** What a cache with room for everything must do, with the same methods as `Cache`. */
export class Model {
  constructor(now) {
    this.now = now;
    this.entries = new Map();
    this.flushAt = undefined;
  }

  clone() {
    return Object.assign(new Model(this.now), { entries: new Map(this.entries), flushAt: this.flushAt });
  }

  wait(seconds) {
    this.now += seconds;
    if (this.flushAt <= this.now) this.flush();
  }

  item(key) {
    const item = this.entries.get(key);
    return item?.expiry && item.expiry <= this.now ? undefined : item;
  }

  /** A `cas` says through `isCurrent` whether its id is the item's. */
  write(mode, key, value, { flags = 0, exptime = 0, isCurrent } = {}) {
    const old = this.item(key);
    if (mode === "cas" && !isCurrent) return old ? "exists" : "notFound";
    if (mode === "add" ? old : mode !== "set" && !old) return "notStored";
    const fresh = { ...old, ...FRESH };
    if (mode === "append") this.entries.set(key, { ...fresh, value: old.value + value });
    else if (mode === "prepend") this.entries.set(key, { ...fresh, value: value + old.value });
    else this.entries.set(key, { value, flags, expiry: this.expiryOf(exptime), ...FRESH });
    return "stored";
  }

  delete(key) {
    return this.item(key) !== undefined && this.entries.delete(key);
  }

  invalidate(key) {
    const old = this.item(key);
    if (old) this.entries.set(key, { ...old, isStale: true, isClaimed: false });
    return old !== undefined;
  }

  claim(key) {
    const old = this.item(key);
    const wins = !old || (old.isStale && !old.isClaimed);
    if (wins) this.entries.set(key, { value: "", flags: 0, expiry: 0, ...FRESH, ...old, isClaimed: true });
    return wins;
  }

  touch(key, exptime) {
    const old = this.item(key);
    if (old) this.entries.set(key, { ...old, expiry: this.expiryOf(exptime) });
    return old !== undefined;
  }

  adjust(key, delta, isIncrease) {
    const old = this.item(key);
    if (!old) return "notFound";
    const digits = old.value.match(/^[\t-\r ]*\+?(\d+)(?:$|[\t-\r \0])/)?.[1];
    if (digits === undefined || BigInt(digits) >= 2n ** 64n) return "notANumber";
    const sum = BigInt(digits) + BigInt(isIncrease ? delta : -delta);
    const value = String(sum < 0n ? 0n : sum % 2n ** 64n);
    this.entries.set(key, { ...old, value });
    return value;
  }

  setBox(key, box) {
    const old = this.item(key);
    if (old) this.entries.set(key, { ...old, box });
    return old ? "stored" : "notFound";
  }

  box(key) {
    return this.item(key)?.box;
  }

  deleteBox(key) {
    const { box, ...rest } = this.item(key) ?? {};
    if (box) this.entries.set(key, rest);
    return box !== undefined;
  }

  flush(exptime = 0) {
    this.flushAt = exptime > 0 ? this.now + exptime : undefined;
    if (exptime <= 0) this.entries = new Map();
  }

  sweepAll() {}

  expiryOf(exptime) {
    if (exptime < 0) return 1;
    return exptime === 0 || exptime > THIRTY_DAYS ? exptime : this.now + exptime;
  }
}

/** A random operation, as a function that does it to a cache or a model. */
export function randomOperation(random, cache, keys, sizes) {
  const key = random.pick(keys);
  const exptime = random.pick([0, 0, 0, 0, 1, 3, 50, -1, cache.now + 5, THIRTY_DAYS]);
  const choice = random.below(1000);
  if (choice < 550) {
    const mode = random.pick(["set", "set", "set", "add", "replace", "append", "prepend", "cas"]);
    const value = random.chance(0.25)
      ? random.pick(["0", "99", "4503599627370495", "18446744073709551615"])
      : random.bytes(random.pick(mode.endsWith("pend") ? [0, 1, 40] : sizes));
    const casId = (cache.item(key)?.casId ?? 0) - random.below(2);
    const options = { flags: random.pick([0, 0, 1, 2 ** 32 - 1]), exptime, casId };
    options.isCurrent = casId === cache.item(key)?.casId;
    return (target) => target.write(mode, key, value, options);
  }
  if (choice < 590) return (target) => target.invalidate(key);
  if (choice < 630) return (target) => target.claim(key);
  if (choice < 780) return (target) => target.delete(key);
  if (choice < 850) return (target) => target.touch(key, exptime);
  if (choice < 980) {
    const [delta, isIncrease] = [random.pick([1, 100, 2 ** 52 - 1, 2n ** 63n]), random.chance(0.6)];
    return (target) => target.adjust(key, delta, isIncrease);
  }
  if (choice < 990) return (target) => target.wait(1);
  if (choice < 998) return (target) => target.sweepAll();
  const delay = random.pick([0, 2]);
  return (target) => target.flush(delay);
}

/** The same, but most are on boxes. */
export function randomBoxOperation(random, cache, keys, sizes, newBox) {
  const key = random.pick(keys);
  const choice = random.below(100);
  if (choice < 30) return randomOperation(random, cache, keys, sizes);
  if (choice < 35) return (target) => target.deleteBox(key);
  if (choice < 90 && !cache.item(key)) return (target) => target.write("set", key, "1");
  const box = (choice < 40 && cache.box(key)) || newBox();
  return (target) => target.setBox(key, box);
}

/** An item without its CAS id, which a model cannot know. */
export function contentOf(item) {
  if (item === undefined) return undefined;
  const { value, flags, expiry, isStale, isClaimed } = item;
  return { value, flags, expiry, isStale, isClaimed };
}

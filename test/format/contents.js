/** What goes into a new sample. The test never runs this, so it may change without touching the samples that exist. */
import assert from "node:assert/strict";

/** Long past, so that what expires soon after is dead for every reader. */
export const WRITTEN_AT = 1_000_000_000;
/** In 2103, and beyond a signed word. */
const FAR_EXPIRY = 4_200_000_000;
const LAST_EXPIRY = 2 ** 32 - 1;
const FLUSH_DEADLINE = 4_290_000_000;

const range = (length) => Array.from({ length }, (_, nth) => nth);
const byte = (code) => String.fromCharCode(code);
/** Every byte occurs, and the period is no power of two. */
const pattern = (length) => Array.from({ length }, (_, nth) => byte((nth % 257) & 0xff)).join("");

/** Writes to a cache, and notes what it asked for. Only CAS ids are taken from the cache's word. */
export class Recorder {
  #items = new Map();
  #absent = new Set();
  #flushDeadline = 0;

  constructor(cache, dimensions) {
    this.cache = cache;
    this.dimensions = dimensions;
  }

  get expected() {
    const { dimensions } = this;
    const absent = [...this.#absent].filter((key) => !this.#items.has(key));
    return { dimensions, flushDeadline: this.#flushDeadline, absent, items: [...this.#items.values()] };
  }

  set(key, value, { flags = 0, expiry = 0, casId } = {}) {
    assert.equal(this.cache.set(key, value, { flags, exptime: expiry, newCasId: casId }), "stored");
    this.#items.set(key, { key, value, flags, expiry, isStale: false, isClaimed: false, box: null });
    this.#note(key, { casId: String(casId ?? this.cache.item(key).casId) });
  }

  /** The same two coordinates serve for every axis, and `offset` moves the first. They are noted as text, which JSON keeps. */
  setBox(key, least, greatest, offset = 0) {
    const corner = (value) => range(this.dimensions).map((axis) => (axis === 0 && offset ? value + offset : value));
    const box = [...corner(least), ...corner(greatest)];
    assert.equal(this.cache.setBox(key, box), "stored");
    this.#note(key, { box: box.map((value) => (Object.is(value, -0) ? "-0" : String(value))) });
  }

  deleteBox(key) {
    assert.ok(this.cache.deleteBox(key));
    this.#note(key, { box: null });
  }

  touch(key, expiry) {
    assert.ok(this.cache.touch(key, expiry));
    this.#note(key, { expiry });
  }

  invalidate(key) {
    assert.ok(this.cache.invalidate(key));
    this.#note(key, { isStale: true, casId: String(this.cache.item(key).casId) });
  }

  claim(key) {
    assert.ok(this.cache.claim(key));
    const created = { key, value: "", flags: 0, expiry: 0, isStale: false, box: null };
    if (!this.#items.has(key)) this.#items.set(key, { ...created, casId: String(this.cache.item(key).casId) });
    this.#note(key, { isClaimed: true });
  }

  delete(key) {
    assert.ok(this.cache.delete(key));
    this.#lose(key);
  }

  expireSoon(key) {
    assert.ok(this.cache.touch(key, WRITTEN_AT + 60));
    this.#lose(key);
  }

  flush() {
    this.cache.flush();
    for (const key of this.#items.keys()) this.#lose(key);
  }

  flushAt(deadline) {
    this.cache.flush(deadline);
    this.#flushDeadline = deadline;
  }

  #note(key, fields) {
    Object.assign(this.#items.get(key), fields);
  }

  #lose(key) {
    this.#items.delete(key);
    this.#absent.add(key);
  }
}

/** It must come first, since it flushes. Nothing sweeps, so the dead items stay in the pool. */
export function writeEveryKindOfItem(recorder) {
  for (const nth of range(5)) recorder.set(`flushed:${nth}`, "dead", { casId: nth === 0 ? 2n ** 63n : undefined });
  recorder.setBox("flushed:1", 0, 1000);
  recorder.flush();

  for (const key of ["plain", "touched", "stale", "deleted", "expired", "unboxed"]) recorder.set(key, `is ${key}`);
  recorder.set("empty", "");
  recorder.set("flags", "v", { flags: 2 ** 32 - 1 });
  recorder.set("far", "v", { expiry: FAR_EXPIRY });
  recorder.set("last", "v", { expiry: LAST_EXPIRY });
  recorder.set("chosen", "v", { casId: 7 });
  for (const length of [254, 255, 256, 5000, 40_000, 70_000]) recorder.set(`length:${length}`, pattern(length));
  for (const key of ["k", "k".repeat(250), "\0", "\0\0", "\0 \r\n\xff", pattern(186)]) recorder.set(key, "odd key");
  recorder.set("everything", pattern(300), { flags: 0x01020304, expiry: FAR_EXPIRY, casId: 2n ** 64n - 2n });

  recorder.setBox("everything", -0, 0.1);
  recorder.setBox("length:70000", Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY);
  for (const key of ["stale", "deleted", "expired", "unboxed"]) recorder.setBox(key, -1e300, 5e-324);
  for (const nth of range(100)) {
    recorder.set(`box:${nth}`, "v");
    recorder.setBox(`box:${nth}`, nth % 10, (nth % 10) + 0.5, nth);
  }

  recorder.touch("touched", FAR_EXPIRY + 1);
  recorder.invalidate("stale");
  recorder.claim("claimed");
  recorder.delete("deleted");
  recorder.expireSoon("expired");
  recorder.deleteBox("unboxed");
  recorder.flushAt(FLUSH_DEADLINE);
}

/** The log has no record of such a claim. */
export function claimStaleItem(recorder) {
  recorder.set("refilling", "old");
  recorder.invalidate("refilling");
  recorder.claim("refilling");
}

/** Fans of each width, prefixes of each length, keys that end inside others, and the holes that removals leave. */
export function writeEveryShapeOfKey(recorder, plainKeys) {
  const printable = range(222).map((nth) => byte(nth < 94 ? 0x21 + nth : 0x22 + nth));
  const keys = [
    ...[3, 12, 40, 256].flatMap((width) => range(width).map((nth) => `fan${width}:${byte(nth)}`)),
    ...range(40).map((nth) => "n".repeat(nth + 1)),
    ...[80, 200].flatMap((length) => range(40).map((nth) => `${length}`.padEnd(length, "p") + printable[nth])),
    ...printable.flatMap((char) => ["a", "b"].map((last) => "w".repeat(248) + char + last)),
    ...range(plainKeys).map((nth) => `k${nth}`),
  ];
  for (const key of keys) recorder.set(key, key.slice(-3));
  for (const nth of range(60)) recorder.delete(`k${7 * nth}`);
  for (const nth of range(30)) recorder.set(`k${11 * nth}`, "again");
}

// Uses a damaged store in every way, and fails at the first wrong answer. A miss is never wrong.
import assert from "node:assert/strict";
import { Slice } from "../../dist/base/bytes.js";
import { KeyBatch } from "../../dist/store/read/prefetcher.js";
import { boxFor, keyFor } from "./sample.js";

const EVERYWHERE = [-Infinity, -Infinity, Infinity, Infinity];
const QUARTER = [0, 0, 500, 500];
const PAGES_MAX = 1000;
const REFILLS_MAX = 50;

const meets = (a, b) => [0, 1].every((axis) => a[axis] <= b[axis + 2] && b[axis] <= a[axis + 2]);

export class Workload {
  /** The flip says what no checksum covers: it `mayRevive` if it hit a time, and `mayHide` if it can have hit the index. */
  constructor(cache, { sample, random, mayRevive, mayHide }) {
    Object.assign(this, { cache, random });
    this.keys = [...sample.keys];
    this.items = new Map(mayRevive ? [...sample.dead, ...sample.items] : sample.items);
    this.sample = sample;
    /** A scan or a search can still name an item that lookups no longer find. */
    this.hidden = mayHide ? sample.items : new Map();
    /** Of the sample's items, at the first reading. */
    this.missed = 0;
    this.revived = 0;
  }

  /** Half the runs write first, so that a write is the first to meet the damage. */
  run() {
    const readsFirst = this.random.chance(0.5);
    if (readsFirst) this.readFirst();
    this.write(300);
    this.list();
    this.evict();
    this.write(100);
    this.cache.sweepAll();
    this.readAll();
    this.list();
    this.deletePrefix("user:1");
  }

  readFirst() {
    const { items, dead } = this.sample;
    const found = this.readAll();
    this.missed = [...items.keys()].filter((key) => !found.has(key)).length;
    this.revived = [...dead.keys()].filter((key) => found.has(key)).length;
    this.list();
    // As a cache's client does. An item that is only hidden now has a successor, and must never come back.
    const missing = [...items.keys()].filter((key) => !found.has(key)).slice(0, REFILLS_MAX);
    for (const key of missing) this.set(key, 20);
    if (missing.length > 0) this.list();
    for (const key of missing) if (this.random.chance(0.5) && this.cache.delete(key)) this.items.delete(key);
  }

  readAll() {
    const batch = new KeyBatch();
    for (const key of this.keys.slice(-16)) Object.assign(batch.next(), Slice.of(key));
    this.cache.store.prefetch(batch);
    return new Set(this.keys.filter((key) => this.get(key)));
  }

  get(key) {
    const found = this.cache.item(key);
    if (found !== undefined) this.expectItem(key, found.value, found.flags);
    const box = found && this.cache.box(key);
    if (box) assert.deepEqual(box, this.items.get(key).box, `a wrong box under ${key}`);
    return found !== undefined;
  }

  expectItem(key, value, flags) {
    const item = this.items.get(key);
    assert.ok(item?.value === value && item.flags === flags, `a wrong value under ${key}`);
  }

  /** By every path that lists items or keys. */
  list() {
    const { cache } = this;
    const itemsOf = (key) => [this.items.get(key), this.hidden.get(key)].filter(Boolean);
    const { scanner, ranges } = cache.store;
    const show = ({ key, value, clientFlags }) => this.expectItem(key.toString(), value.toString(), clientFlags);
    Array.from(scanner.walk(show));
    for (const keys of ranges.scan({ prefix: Buffer.from("k") }, undefined, 1000))
      for (const key of keys) assert.ok(itemsOf(key.toString("latin1")).length > 0, `a scan gives ${key}`);
    for (const query of [EVERYWHERE, QUARTER]) {
      let from;
      let pages = 0;
      do {
        assert.ok(pages++ < PAGES_MAX, "a search of boxes does not end");
        const page = cache.searchPage(query, from, 64);
        for (const key of page.keys)
          assert.ok(
            itemsOf(key).some(({ box = [] }) => meets(box, query)),
            `a search gives ${key}`,
          );
        from = page.next;
      } while (from !== undefined);
    }
  }

  write(count) {
    const { cache, random, items, keys } = this;
    for (let nth = 0; nth < count; nth++) {
      const action = random.pick(["add", "add", "set", "append", "append", "delete", "delete", "box", "touch"]);
      if (action === "add") keys.push(keyFor(random, keys.length));
      const key = action === "add" ? keys.at(-1) : random.pick(keys);
      if (action === "add" || action === "set") this.set(key, random.pick([8, 20, 300]));
      else if (action === "append")
        this.amend(key, cache.write("append", key, "+"), ({ value }) => ({ value: `${value}+` }));
      else if (action === "box") {
        const box = boxFor(random);
        this.amend(key, cache.setBox(key, box), () => ({ box }));
      } else if (action === "touch") cache.touch(key, 0);
      // A key that is hidden cannot be deleted, and its client is told so.
      else if (cache.delete(key)) items.delete(key);
      this.get(key);
    }
  }

  set(key, length) {
    const item = { value: this.random.bytes(length), flags: this.random.below(2) };
    if (this.cache.set(key, item.value, { flags: item.flags }) === "stored") this.items.set(key, item);
  }

  amend(key, outcome, change) {
    if (outcome !== "stored") return;
    assert.ok(this.items.has(key), `${key} is changed, though it has no item`);
    this.items.set(key, { ...this.items.get(key), ...change(this.items.get(key)) });
  }

  /** Writes more than the pool has free, in sizes that make pages change their class. */
  evict() {
    for (let nth = 0; nth < 24; nth++) {
      this.keys.push(`filler:${nth}`);
      this.set(`filler:${nth}`, nth % 8 === 7 ? 150_000 : 30_000);
    }
  }

  deletePrefix(prefix) {
    Array.from(this.cache.store.ranges.deleteAll({ prefix: Buffer.from(prefix) }));
  }
}

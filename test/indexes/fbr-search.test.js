// Searches beside writes: between pages, between a writer's stores, and between a reader's loads.

import assert from "node:assert/strict";
import { test } from "node:test";
import { DamagedPoolError } from "../../dist/base/errors.js";
import { Counter } from "../../dist/metrics/counters.js";
import { boxRig, StoreBench, searchAll, Tide, TreeBench, WatchedMedium } from "../support/box-bench.js";
import { ALL_CHANGES, everywhere, LEAF_CHANGES, meets, plainBox, REBALANCINGS, scan } from "../support/boxes.js";
import { MemoryPool } from "../support/memory-pool.js";
import { Random, SEED } from "../support/random.js";

const EBBS_MAX = 30;

const someQuery = (random) => (random.chance(0.4) ? everywhere(2) : plainBox(random, 2, 70));

/** What a search must return and what it may, given the writes that it overlaps. */
class Expectation {
  constructor(boxes, query) {
    this.query = query;
    this.required = new Set(scan(boxes, query));
    this.allowed = new Set(this.required);
  }

  noteWrite(id, box) {
    this.required.delete(id);
    if (box && meets(box, this.query)) this.allowed.add(id);
  }

  verify(ids) {
    const found = new Set(ids);
    const missed = [...this.required].filter((id) => !found.has(id));
    const strays = ids.filter((id) => !this.allowed.has(id));
    assert.deepEqual({ missed, strays }, { missed: [], strays: [] });
  }
}

/** Repeats `work` until the tide has ebbed `ebbs` times and the tree has been through each of the `required` changes. */
function untilSeen({ tide, changes }, required, ebbs, work) {
  while (tide.ebbs < (changes.missing(required).length === 0 ? ebbs : EBBS_MAX)) work();
  assert.deepEqual(changes.missing(required), []);
}

/** A writer whose stores reach a copy of the pool one at a time, when the test says so. A reader has the copy. */
class Race {
  /** The stores of the present write, last first. */
  stores = [];
  /** That write's change to a box, with the box that it had. */
  write = undefined;
  expectation = undefined;

  constructor({ pool, changes, attach }, random, high) {
    const medium = new WatchedMedium(pool);
    const source = new Uint8Array(pool.buffer);
    Object.assign(this, { changes, writer: attach(medium).recover(), tide: new Tide(random, { low: 2, high }) });
    const copy = new MemoryPool(pool.buffer.slice(0), pool.indexKind);
    this.bytes = new Uint8Array(copy.buffer);
    this.medium = new WatchedMedium(copy);
    this.reader = attach(this.medium);
    // A server's threads share this, and so trust each item that one of them has written.
    this.reader.items?.verifier.bits.fill(-1);
    medium.afterStore = (at, length) => this.stores.push({ at, bytes: source.slice(at, at + length) });
    this.tide.onWrite = (id, box) => {
      this.write = { id, old: this.tide.boxes.get(id) };
      this.expectation?.noteWrite(id, box);
    };
  }

  /** Returns whether the store was of a whole word, as commit words and coordinates are. */
  advance() {
    while (this.stores.length === 0) {
      this.write = undefined;
      this.tide.step(this.writer);
      this.stores.reverse();
    }
    const { at, bytes } = this.stores.pop();
    this.bytes.set(bytes, at);
    return bytes.length === 8;
  }

  finishWrite() {
    while (this.stores.length > 0) this.advance();
  }

  expect(query) {
    this.expectation = new Expectation(this.tide.boxes, query);
    if (this.write) this.expectation.noteWrite(this.write.id, this.write.old);
    return this.expectation;
  }
}

function searchInPages(bench, query, limit, betweenPages) {
  const ids = [];
  let from;
  for (let pages = 0; pages === 0 || from !== undefined; pages++) {
    assert.ok(pages < 20_000, "the search does not end");
    const page = bench().page(query, from, limit);
    ids.push(...page.ids);
    from = page.next;
    betweenPages(page);
  }
  return ids;
}

for (const rebalancing of REBALANCINGS) {
  const { name } = rebalancing;

  for (const [subject, Bench] of [
    [`a bare ${name} tree`, TreeBench],
    [`a store with ${name}`, StoreBench],
  ]) {
    test(`pages of ${subject} have every box that stays, whatever happens between them (seed ${SEED})`, async () => {
      const random = new Random();
      const { attach, changes } = await boxRig({ Bench, capacity: 6, rebalancing });
      const tide = new Tide(random, { low: 3, high: 120 });
      let bench = attach().recover();
      untilSeen({ tide, changes }, ALL_CHANGES, 12, () => {
        const query = someQuery(random);
        const limit = random.pick([1, 2, 3, 7, 20, 50]);
        const writesMax = random.pick([2, 2, 5, 30]);
        assert.deepEqual(searchAll(bench, query, limit), scan(tide.boxes, query));
        const expectation = new Expectation(tide.boxes, query);
        tide.onWrite = (id, box) => expectation.noteWrite(id, box);
        const write = () => {
          for (let writes = random.below(writesMax); writes > 0; writes--) tide.step(bench);
          if (random.chance(0.01)) bench = attach().recover();
        };
        expectation.verify(searchInPages(() => bench, query, limit, write));
      });
    });

    test(`a search of ${subject} is right between any two stores, and never waits (seed ${SEED})`, async () => {
      const random = new Random();
      const race = new Race(await boxRig({ Bench, capacity: 6, rebalancing }), random, 60);
      untilSeen(race, ALL_CHANGES, 1, () => {
        if (!race.advance() && !random.chance(0.05)) return;
        const query = someQuery(random);
        race.expect(query).verify(searchAll(race.reader, query));
      });
      assert.equal(race.reader.cache?.count(Counter.readRetries) ?? 0, 0);
    });
  }

  test(`a search of wide ${name} nodes is right between any two stores, or says it was disturbed (seed ${SEED})`, async () => {
    const random = new Random();
    const race = new Race(await boxRig({ capacity: 120, rebalancing }), random, 240);
    let disturbed = 0;
    untilSeen(race, LEAF_CHANGES, 1, () => {
      if (!race.advance() || (race.stores.length > 40 && !random.chance(0.05))) return;
      const query = someQuery(random);
      const { ids, next, isDisturbed } = race.reader.page(query, undefined, 1000, 1000);
      assert.ok(isDisturbed ? ids.length === 0 : next === undefined);
      if (isDisturbed) disturbed++;
      else race.expect(query).verify(ids);
    });
    assert.ok(disturbed > 0);
  });

  for (const [subject, Bench, capacity, high, required] of [
    [`a bare ${name} tree`, TreeBench, 6, 50, ALL_CHANGES],
    [`wide ${name} nodes`, TreeBench, 56, 130, LEAF_CHANGES],
    [`a store with ${name}`, StoreBench, 6, 50, ALL_CHANGES],
  ]) {
    test(`a search of ${subject} is right with a writer's stores between its loads (seed ${SEED})`, async () => {
      const random = new Random();
      const race = new Race(await boxRig({ Bench, capacity, rebalancing }), random, high);
      const { reader, medium } = race;
      let [chance, burstMax, isLocked] = [0, 0, false];
      medium.beforeLoad = () => {
        if (isLocked || !random.chance(chance)) return;
        for (let stores = 1 + random.below(burstMax); stores > 0; stores--) race.advance();
      };
      const locked = (work) => {
        isLocked = true;
        race.finishWrite();
        const result = work();
        isLocked = false;
        return result;
      };
      // As in the server, a step that writers keep disturbing takes the lock.
      if (Bench === StoreBench) reader.cache.store.parts.mutex.forOneStep = locked;
      else {
        const page = reader.page.bind(reader);
        const attempt = (...args) => {
          try {
            return page(...args);
          } catch (error) {
            assert.ok(error instanceof DamagedPoolError, error);
            return { isDisturbed: true };
          }
        };
        reader.page = (...args) => [attempt(...args)].find((each) => !each.isDisturbed) ?? locked(() => page(...args));
      }
      untilSeen(race, required, 25, () => {
        [chance, burstMax] = random.pick([
          [0.3, 2],
          [0.05, 10],
          [0.01, 60],
          [0.002, 600],
        ]);
        const query = someQuery(random);
        const expectation = race.expect(query);
        const limit = random.pick([5, 20, 1000, 1000]);
        const isUndisturbed = (page) => assert.ok(!page.isDisturbed);
        expectation.verify(searchInPages(() => reader, query, limit, isUndisturbed));
      });
    });
  }
}

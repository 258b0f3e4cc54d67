import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { lastSequence } from "../../dist/pmem/heap/intent.js";
import { serialCeiling } from "../../dist/store/item/serials.js";
import { checkStore } from "../../dist/store/open/check.js";
import { privateHeap, recoverStore } from "../../dist/store/open/recovery.js";
import { everywhere, plainBox } from "../support/boxes.js";
import { Killed } from "../support/memory-pool.js";
import { Model } from "../support/model.js";
import { TracedMedium, Verdicts } from "./verdicts.js";

/** How often an image is crashed again during its recovery, and how often it must take further writes. */
const NESTED_CHANCE = 0.004;
export const FURTHER_CHANCE = 0.2;
const NO_LEAVES = new Int32Array(0);
const nothing = () => {};
const FIELDS = ["value", "flags", "expiry", "isStale", "isClaimed"];

/** Recovers and judges crash images. It is made once and reused, since that is most of the cost of an image. */
class Inspector {
  constructor(explorer, nested) {
    const { pool } = explorer;
    Object.assign(this, { explorer, nested, medium: explorer.newMedium() });
    this.heap = privateHeap(this.medium, pool.geometry, pool.indexKind);
    Object.assign(this, pool.attach({}, this.medium));
    this.medium.rollBack();
  }

  /**
   * Gives the store the volatile state of a start. Sequence numbers repeat from image to image, so a stamp that was left
   * from an earlier one would hide that a node is freed in this one.
   */
  restartStore() {
    const { store } = this.cache;
    const { heap, index, verifier } = store.parts.items;
    heap.observer.reset(lastSequence(this.medium));
    verifier.bits.fill(0);
    // An empty batch replaces the places that the last one saw.
    index.prefetch([], 0, NO_LEAVES);
    this.nextSerial[0] = Math.max(1, serialCeiling(this.medium));
    store.background.setClock(this.explorer.after.now);
  }

  judge() {
    const { explorer, medium } = this;
    checkStore(this.heap, explorer.pool.indexKind);
    assert.ok(serialCeiling(medium) > explorer.highestCasId || explorer.highestCasId === 0, "a CAS id could repeat");
    this.restartStore();
    explorer.match(this.cache);
  }

  inspect() {
    const { explorer, medium, cache, heap } = this;
    const { random } = explorer;
    explorer.recover(this, () => recoverStore(heap, explorer.pool.indexKind));
    explorer.verdicts.of(medium, () => this.judge());
    if (random.chance(FURTHER_CHANCE)) {
      this.restartStore();
      const [added, removed] = [random.pick(explorer.keys), random.pick(explorer.keys)];
      assert.deepEqual([cache.set(added, "more"), cache.get(added)], ["stored", "more"]);
      if (explorer.dimensions > 0) {
        const box = plainBox(random, explorer.dimensions);
        assert.equal(cache.setBox(added, box), "stored");
        assert.ok(cache.search(box).includes(added));
        cache.setBox(random.pick(explorer.keys), plainBox(random, explorer.dimensions));
      }
      cache.delete(removed);
      checkStore(heap, explorer.pool.indexKind);
    }
    medium.rollBack();
  }
}

/** Cuts the power before fences, and kills before stores. A subclass has the `inspector` that judges what is left. */
export class Crasher {
  crashPoints = 0;
  images = 0;
  /** The share of the fences at which the power is cut. */
  crashChance = 1;
  /** The share of the stores before which the state that `kill -9` would leave is judged. */
  killChance = 0;
  /** At 0 the next flush kills the process for real. */
  flushesLeft = -1;

  constructor(pool, random, prepareMedium = () => {}) {
    Object.assign(this, { pool, random, prepareMedium, below: (limit) => random.below(limit) });
    this.verdicts = new Verdicts(pool.buffer);
    const simulated = this.newMedium();
    const [flush, beforeStore] = [simulated.flush.bind(simulated), simulated.beforeStore.bind(simulated)];
    simulated.flush = (...range) => {
      if (this.flushesLeft-- === 0) throw new Killed();
      flush(...range);
    };
    simulated.beforeStore = (position, length) => {
      if (this.killChance > 0 && random.chance(this.killChance)) {
        this.crashPoints++;
        this.verdicts.forget();
        this.inspector.inspect();
      }
      beforeStore(position, length);
    };
    this.simulated = simulated;
  }

  newMedium() {
    const medium = new TracedMedium(this.pool.buffer, this.pool.geometry.unitShift);
    this.prepareMedium(medium);
    return medium;
  }

  /** Runs an inspector's recovery of an image, and now and then cuts the power in that too. */
  recover({ medium, nested }, recovery) {
    const crashesAgain = nested !== undefined && this.random.chance(NESTED_CHANCE);
    this.images++;
    medium.keepsStores = crashesAgain;
    medium.beforeFence = crashesAgain ? () => medium.eachImage(this.below, () => nested.inspect()) : nothing;
    recovery();
    medium.keepsStores = false;
    medium.beforeFence = nothing;
  }

  crash() {
    if (!this.random.chance(this.crashChance)) return;
    this.crashPoints++;
    this.verdicts.forget();
    this.simulated.eachImage(this.below, () => this.inspector.inspect());
  }
}

/** Runs operations on a store over the simulator, and cuts the power before every fence. */
export class Explorer extends Crasher {
  highestCasId = 0;
  /** Whether a full cache may drop keys that the operation does not name. */
  mayEvict = false;

  constructor(pool, random, keys, prepareMedium) {
    super(pool, random, prepareMedium);
    this.keys = keys;
    /** Of the boxes, or 0 if there are none. */
    this.dimensions = pool.boxParts.boxDimensions ?? 0;
    this.inspector = new Inspector(this, new Inspector(this));
    this.cache = pool.open({}, this.simulated);
    this.before = this.after = new Model(this.cache.now);
    this.simulated.beforeFence = () => this.crash();
  }

  /** `operation` is done to the model and to the store. It is killed just before its flush number `flushesLeft`. */
  run(operation, flushesLeft = -1) {
    this.after = this.before.clone();
    const expected = operation(this.after);
    // Time passes with or without the server.
    this.before.wait(this.after.now - this.before.now);
    this.flushesLeft = flushesLeft;
    let wasKilled = false;
    try {
      const result = operation(this.cache);
      if (!this.mayEvict) assert.equal(result, expected);
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
      wasKilled = true;
      this.restart();
    }
    this.flushesLeft = -1;
    // Whatever was acknowledged, or has been read, must now survive.
    const items = this.keys.map((key) => [key, this.cache.item(key)]).filter(([, item]) => item);
    this.before = this.after;
    if (this.mayEvict) this.after.entries = new Map(items.map(([key]) => [key, this.after.item(key)]));
    this.highestCasId = Math.max(this.highestCasId, ...items.map(([, item]) => item.casId));
    if (wasKilled || this.random.chance(0.3)) this.crash();
  }

  /** The power is still on, so what the dead process did not flush is visible, and can yet be lost. */
  restart() {
    this.simulated.kill();
    this.cache = this.pool.open({}, this.simulated);
    this.cache.store.background.setClock(this.after.now);
    this.after = this.match(this.cache);
  }

  /** The state, of those just before and just after the operation, that the cache is in. */
  match(cache) {
    const items = this.keys.map((key) => cache.item(key));
    const boxes = this.dimensions > 0 ? this.boxesIn(cache) : [];
    const agrees = (item, box, expected) =>
      item === undefined
        ? expected === undefined || this.mayEvict
        : FIELDS.every((field) => item[field] === expected?.[field]) && isDeepStrictEqual(box, expected.box);
    const state = [this.after, this.before].find((model) =>
      this.keys.every((key, nth) => agrees(items[nth], boxes[nth], model.item(key))),
    );
    assert.ok(state, "the contents are neither those before the operation nor those after it");
    return state;
  }

  /** Each key's box, as the item has it and the tree confirms. */
  boxesIn(cache) {
    const boxes = this.keys.map((key) => cache.box(key));
    const boxed = this.keys.filter((_, nth) => boxes[nth]);
    assert.deepEqual(cache.search(everywhere(this.dimensions)).sort(), boxed.sort());
    return boxes;
  }
}

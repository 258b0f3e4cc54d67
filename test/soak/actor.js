import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../support/random.js";
import { Count, RECENT_STORES } from "./board.js";
import { DIALECTS, isDisconnection } from "./dialects.js";
import { isCounter, KEYS, VALUE_MAX_BYTES } from "./items.js";
import { SMALL_VALUE_MAX_BYTES } from "./judge.js";
import { READS } from "./reads.js";
import { resolveDoubt, WRITES } from "./writes.js";

/** How often each dialect does what. */
const COMMON = { gets: 8, getMany: 3, set: 16, add: 2, replace: 2, cas: 3, append: 2, prepend: 2, incr: 2, delete: 2 };
const EXPIRING = { touch: 2, getAndTouch: 2 };
export const WEIGHTS = {
  text: { ...COMMON, ...EXPIRING, boxSet: 14, boxGet: 3, boxDelete: 3, boxSearch: 2, scan: 1 },
  meta: { ...COMMON, ...EXPIRING },
  binary: { ...COMMON, ...EXPIRING },
  direct: { ...COMMON, ...EXPIRING, gets: 1, getSync: 30, scan: 1 },
};

/** The mixes take turns. In each, one value in `oneIn` has up to `maxBytes`, and the others up to `usualMaxBytes`. */
const MIXES = [
  { usualMaxBytes: 64, oneIn: 4, maxBytes: SMALL_VALUE_MAX_BYTES },
  { usualMaxBytes: SMALL_VALUE_MAX_BYTES, oneIn: 20, maxBytes: VALUE_MAX_BYTES },
  { usualMaxBytes: SMALL_VALUE_MAX_BYTES, oneIn: 1, maxBytes: SMALL_VALUE_MAX_BYTES },
  { usualMaxBytes: 4096, oneIn: 8, maxBytes: 70_000 },
  { usualMaxBytes: 256, oneIn: 300, maxBytes: VALUE_MAX_BYTES },
];
const HOT_KEYS = 64;
const STEPS_PER_CONNECTION = 200;
const RETRY_MS = 5;

/** One client that sends one request after another, and sits out the kills. */
export class Actor {
  /** A key whose write has had no answer. It stays claimed. */
  #doubted = undefined;
  #outagesAtSuccess = 0;

  /** Without a `cache` to share, it has connections of its own, one after another. */
  constructor({ plan, board, tally }, dialect, seed, cache = undefined) {
    Object.assign(this, { plan, board, tally, dialect, cache, random: new Random(seed), shares: cache !== undefined });
    this.verbs = Object.entries(WEIGHTS[dialect] ?? {}).flatMap(([verb, weight]) => Array(weight).fill(verb));
  }

  /** Keys that were just stored, that are fought over, and any. */
  pickId() {
    const { random } = this;
    if (random.chance(0.35)) return this.board.recent[random.below(RECENT_STORES)];
    return random.below(random.chance(0.15) ? HOT_KEYS : KEYS);
  }

  pickLength() {
    const { random, plan } = this;
    const { usualMaxBytes, oneIn, maxBytes } =
      MIXES[Math.floor((Date.now() - plan.beganMs) / plan.mixMs) % MIXES.length];
    if (random.chance(0.02)) return 0;
    if (this.board.isInLull) return random.below(SMALL_VALUE_MAX_BYTES + 1);
    if (random.below(oneIn) > 0) return random.below(usualMaxBytes + 1);
    return random.chance(0.05) ? maxBytes : random.below(maxBytes >> random.below(3));
  }

  get isSettled() {
    return this.#doubted === undefined;
  }

  /** A lost connection is a fault, unless there was a kill since the last step that went well. */
  async step() {
    const outages = this.board.count(Count.outages);
    try {
      await this.act();
      this.#outagesAtSuccess = outages;
    } catch (error) {
      const isExplained = this.board.isDown || this.board.count(Count.outages) !== this.#outagesAtSuccess;
      if (!isDisconnection(error) || !isExplained)
        throw new Error(`${this.dialect} ${this.verb} failed`, { cause: error });
      await this.hangUp();
      await sleep(RETRY_MS);
    }
  }

  async act() {
    const { random, tally } = this;
    if (random.below(STEPS_PER_CONNECTION) === 0) await this.hangUp();
    this.cache ??= await DIALECTS[this.dialect](this.plan);
    if (this.#doubted !== undefined) return this.#resolveDoubt();
    const [verb, id] = this.choose();
    this.verb = verb;
    const hadEffect = await (verb in WRITES ? this.#write(id) : READS[verb](this, id));
    tally.add(`${this.dialect} ${this.verb}`, hadEffect ? 1 : 0);
  }

  /** A verb and a key's id. Writes wait after a kill, so that none evicts the last ones before those are read back. */
  choose() {
    let verb = this.random.pick(this.verbs);
    while (this.board.isDown && verb in WRITES) verb = this.random.pick(this.verbs);
    let id = this.pickId();
    while (verb === "incr" && !isCounter(id)) id = this.pickId();
    return [verb, id];
  }

  async hangUp() {
    if (this.shares) return;
    await this.cache?.close();
    this.cache = undefined;
  }

  async #write(id) {
    if (!this.board.claim(id)) return false;
    this.#doubted = id;
    const hadEffect = await WRITES[this.verb](this, id);
    this.#release();
    return hadEffect;
  }

  async #resolveDoubt() {
    await resolveDoubt(this, this.#doubted);
    this.tally.add("writes cut off by a kill");
    this.#release();
  }

  #release() {
    this.board.release(this.#doubted);
    this.#doubted = undefined;
  }
}

/** Each write takes an actor and the id of a key that it has claimed, and returns whether it changed anything. */
import assert from "node:assert/strict";
import { ABSENT, Count, isPresent } from "./board.js";
import { boxFor, isCounter, keyOf, originOf, VALUE_MAX_BYTES, valueFor } from "./items.js";
import { CLOCK_GRACE_MS, hit, hitIf, judge, miss, pressureOf, sightOf, YOUNG_PRESSURE } from "./judge.js";
import { gets } from "./reads.js";

const TTLS = [...Array(14).fill(0), 1, 1, 2, 3, 10, 60];
const NEVER = Number.POSITIVE_INFINITY;

const expiryAfter = (nowMs, ttl) => (ttl === 0 ? NEVER : 1000 * (Math.floor(nowMs / 1000) + ttl));

/** One write of one key: it tells the board before and after, and judges what the answer says of the old item. */
class Write {
  constructor(actor, id) {
    const { board, cache, random } = actor;
    Object.assign(this, { actor, board, cache, id, key: keyOf(id), ttl: random.pick(TTLS) });
    this.version = board.floorOf(id);
    [this.old] = board.statesSince(id, this.version);
    this.began = board.moment();
    this.pressure = 0;
  }

  /** The fields of a state whose bytes this write puts in the pool. */
  rewritten(length) {
    this.pressure = pressureOf(length);
    return { length, pressure: this.began.pressureDone + this.pressure };
  }

  touched() {
    return { livesUntilMs: expiryAfter(this.began.nowMs - CLOCK_GRACE_MS, this.ttl), goneByMs: NEVER };
  }

  /** `send` is given the value and the options of a new item. */
  store(send, outcomeOf) {
    const { id, ttl, began } = this;
    const origin = originOf(id, this.version);
    const state = { origin, flags: origin, box: 0, flushesBefore: began.flushesDone, flushesBy: NEVER };
    Object.assign(state, this.touched(), this.rewritten(isCounter(id) ? 20 : this.actor.pickLength()));
    return this.run(state, () => send(valueFor(id, state), { ttl, flags: origin }), outcomeOf);
  }

  /** A change of an item that must be there. By default the answer says just whether it was. */
  amend(changes, send, sightFor = hitIf) {
    const state = isPresent(this.old) ? { ...this.old, ...changes } : ABSENT;
    return this.run(state, send, (answer) => {
      const sight = sightFor(answer);
      return { sight, otherwise: sight.fits === undefined ? ABSENT : undefined };
    });
  }

  /** `outcomeOf` gives any `sight` of the old item, and the state that the key has `otherwise`, if the write did nothing. */
  async run(state, send, outcomeOf) {
    const { board, id, old, began } = this;
    if (board.isInLull && this.pressure > YOUNG_PRESSURE) return false;
    board.intend(id, state);
    board.raise(Count.pressureBegun, this.pressure);
    const answer = await send().finally(() => board.raise(Count.pressureDone, this.pressure));
    const ended = board.moment();
    const { sight, otherwise } = outcomeOf(answer);
    if (sight !== undefined) {
      try {
        // Its own pressure comes after it has found the old item.
        judge(sight, [old], began, { ...ended, pressureBegun: ended.pressureBegun - this.pressure });
      } catch (error) {
        throw new Error(`${error.message}: ${JSON.stringify({ key: this.key, old, began, ended })}`);
      }
    }
    board.settle(id, otherwise ?? this.#acknowledged(state, ended));
    if (otherwise === undefined && this.pressure > 0) board.noteStored(id);
    return otherwise === undefined;
  }

  #acknowledged(state, ended) {
    const isUnbounded = state.goneByMs === NEVER && state.livesUntilMs !== NEVER;
    const goneByMs = isUnbounded ? expiryAfter(ended.nowMs, this.ttl) : state.goneByMs;
    return { ...state, goneByMs, flushesBy: Math.min(state.flushesBy, ended.flushesBegun) };
  }
}

const needingItem = (isStored) => ({ sight: hitIf(isStored), otherwise: isStored ? undefined : ABSENT });

function extend(write, verb) {
  const { id, key, old, cache, actor } = write;
  const room = Math.min(VALUE_MAX_BYTES - old.length, verb === "prepend" ? old.origin - 1 : NEVER);
  const length = Math.min(actor.pickLength() >> 2, room);
  if (isCounter(id) || length < 0) return false;
  const more = { origin: verb === "append" ? old.origin + old.length : old.origin - length, length };
  const changes = { origin: Math.min(old.origin, more.origin), ...write.rewritten(old.length + length) };
  return write.amend(changes, () => cache[verb](key, valueFor(id, more)));
}

/** Now and then the id is out of date, by a write in between. */
async function cas(write) {
  const { actor, id, key, cache } = write;
  const item = await gets(actor, id);
  if (item === undefined) return false;
  if (actor.random.chance(0.8))
    return write.store((value, options) => cache.cas(key, value, item.casId, options), needingItem);
  if (!(await WRITES.set(actor, id))) return false;
  const late = new Write(actor, id);
  const refused = (isStored) => {
    assert.ok(!isStored, `a cas of ${key} succeeds with an old id`);
    return { otherwise: late.old };
  };
  return late.store((value, options) => cache.cas(key, value, item.casId, options), refused);
}

const RECIPES = {
  set: (write) =>
    write.store(
      (value, options) => write.cache.set(write.key, value, options),
      () => ({}),
    ),
  add: (write) =>
    write.store(
      (value, options) => write.cache.add(write.key, value, options),
      (isStored) => ({ sight: hitIf(!isStored), otherwise: isStored ? undefined : write.old }),
    ),
  replace: (write) => write.store((value, options) => write.cache.replace(write.key, value, options), needingItem),
  cas,
  append: (write) => extend(write, "append"),
  prepend: (write) => extend(write, "prepend"),
  delete: (write) => write.amend(ABSENT, () => write.cache.delete(write.key)),
  touch: (write) => write.amend(write.touched(), () => write.cache.touch(write.key, write.ttl)),
  getAndTouch: (write) =>
    write.amend(
      write.touched(),
      () => write.cache.getAndTouch(write.key, write.ttl),
      (value) => sightOf(write.id, value),
    ),
  incr(write) {
    const delta = 1 + write.actor.random.below(10 ** write.actor.random.below(9));
    return write.amend(
      { origin: write.old.origin + delta, ...write.rewritten(20) },
      () => write.cache.incr(write.key, delta),
      (count) => (count === undefined ? miss() : hit(({ origin }) => origin + delta === Number(count))),
    );
  },
  boxSet(write) {
    const box = 1 + write.actor.random.below(2 ** 30);
    const changes = { box, ...write.rewritten(write.old.length) };
    return write.amend(changes, () => write.cache.boxSet(write.key, boxFor(write.id, box)));
  },
  boxDelete(write) {
    const state = { ...write.old, box: 0 };
    return write.run(
      state,
      () => write.cache.boxDelete(write.key),
      (hadBox) =>
        hadBox ? { sight: hit(({ box }) => box > 0) } : { sight: miss(({ box }) => box === 0), otherwise: state },
    );
  },
};

export const WRITES = Object.fromEntries(
  Object.entries(RECIPES).map(([verb, recipe]) => [verb, (actor, id) => recipe(new Write(actor, id))]),
);

/** After a write with no answer, the item must be the old one or the new. It is then deleted, which ends the doubt. */
export async function resolveDoubt(actor, id) {
  await gets(actor, id);
  const { board } = actor;
  if (isPresent(board.statesSince(id, board.floorOf(id)).at(-1))) board.intend(id, ABSENT);
  await actor.cache.delete(keyOf(id));
  board.settle(id, ABSENT);
}

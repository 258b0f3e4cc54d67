/** Whether what a request saw of a key is allowed by the states that the key may have had meanwhile. */
import { isPresent } from "./board.js";
import { KEY_MAX_BYTES, valueFor } from "./items.js";

export const POOL_MIB = 24;
/** A server thread reads the clock once for a round of requests. */
export const CLOCK_GRACE_MS = 500;
/** `getSync` follows the server's clock, unless that is more than a second behind. */
export const DIRECT_CLOCK_GRACE_MS = 1000;

/**
 * Eviction passes over the last 3/8 of a pool's worth of writes, unless a write needs several pages in a row. So a write
 * presses on the others by its bytes if it surely fits a span of one page, and otherwise by enough to explain any miss.
 */
export const YOUNG_PRESSURE = (POOL_MIB * 2 ** 20) / 4;
export const SMALL_VALUE_MAX_BYTES = 768;
const ITEM_OVERHEAD_MAX_BYTES = KEY_MAX_BYTES + 128;

export function pressureOf(valueBytes) {
  return valueBytes <= SMALL_VALUE_MAX_BYTES ? valueBytes + ITEM_OVERHEAD_MAX_BYTES : YOUNG_PRESSURE + 1;
}

/** For a miss. Eviction comes last, so that it is counted only where nothing else would do. */
const EXCUSES = ["absent", "hidden", "flushed", "expired", "evicted"];

/** A sight is a hit with a test of whether a state `fits` it, or a miss with a test of whether a state `hides` from it. */
export const hit = (fits = () => true) => ({ fits });
export const miss = (hides = () => false) => ({ hides });
export const hitIf = (isHit) => (isHit ? hit() : miss());

export function sightOf(id, value, flags = undefined) {
  if (value === undefined) return miss();
  const fits = (state) => value.equals(valueFor(id, state)) && (flags === undefined || flags === state.flags);
  return { fits, value };
}

/** Why an item must be gone by the time that a request began, if it must. */
function deathOf(state, began, graceMs) {
  if (!isPresent(state)) return "absent";
  if (began.flushesDone > state.flushesBy) return "flushed";
  return began.nowMs >= state.goneByMs + graceMs ? "expired" : undefined;
}

/** Why an item may be gone by the time that a request ended, if it may. */
function excuseOf(state, ended) {
  if (!isPresent(state)) return "absent";
  if (ended.flushesBegun > state.flushesBefore) return "flushed";
  if (ended.nowMs >= state.livesUntilMs) return "expired";
  return ended.pressureBegun - state.pressure > YOUNG_PRESSURE ? "evicted" : undefined;
}

/** Throws, or returns the excuse for a miss. A hit is "young" if a miss would have had none, and otherwise "old". */
export function judge(sight, states, began, ended, graceMs = CLOCK_GRACE_MS) {
  if (sight.fits === undefined) {
    const excuses = states.map((state) => (isPresent(state) && sight.hides(state) ? "hidden" : excuseOf(state, ended)));
    const excuse = EXCUSES.find((each) => excuses.includes(each));
    if (excuse !== undefined) return excuse;
    throw new Error("an acknowledged item is lost: it is too young for eviction, and neither expired nor flushed");
  }
  const fitting = states.filter((state) => isPresent(state) && sight.fits(state));
  if (fitting.some((state) => deathOf(state, began, graceMs) === undefined))
    return states.some((state) => excuseOf(state, ended) !== undefined) ? "old" : "young";
  if (fitting.length > 0) throw new Error(`an item is served although it is ${deathOf(fitting[0], began, graceMs)}`);
  if (!states.some(isPresent)) throw new Error("an item is served although it was deleted, or never stored");
  throw new Error("an item is torn, stale or another key's");
}

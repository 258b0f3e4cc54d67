/** Each read takes an actor and a key's id, and returns whether it found anything. */
import assert from "node:assert/strict";
import { meets } from "../support/box-client.js";
import { boxFor, GROUP_KEYS, groupOf, idOf, keyOf, prefixOf } from "./items.js";
import { DIRECT_CLOCK_GRACE_MS, hit, miss, sightOf } from "./judge.js";
import { Witness } from "./witness.js";

const MANY_KEYS = 12;
const SYNC_BURST = 20;
/** In these a new key can push an old one behind a scan's cursor. */
const RESTLESS_INDEXES = ["level", "path", "cuckoo", "linear"];

const corners = ({ min, max }) => [...min, ...max];

export async function gets(actor, id) {
  const witness = new Witness(actor, [id]);
  const item = await actor.cache.gets(keyOf(id));
  witness.saw(() => sightOf(id, item?.value, item?.flags));
  return item;
}

async function getMany(actor, first) {
  const ids = [...new Set([first, ...Array.from({ length: actor.random.below(MANY_KEYS) }, () => actor.pickId())])];
  const witness = new Witness(actor, ids);
  const values = await actor.cache.getMany(ids.map(keyOf));
  witness.saw((id) => sightOf(id, values.get(keyOf(id))));
  for (const key of values.keys()) assert.ok(ids.includes(idOf(key)), `${key} was not asked for`);
  return values.size > 0;
}

function getSync(actor) {
  let hasFound = false;
  for (let reads = 0; reads < SYNC_BURST; reads++) {
    const id = actor.pickId();
    const witness = new Witness(actor, [id]);
    try {
      const value = actor.cache.getSync(keyOf(id));
      witness.saw(() => sightOf(id, value), DIRECT_CLOCK_GRACE_MS);
      hasFound ||= value !== undefined;
      actor.tally.add("direct getSync reads");
    } catch (error) {
      // A slow disk may cause this, as may writers.
      if (error.code !== "TIMEOUT") throw error;
      actor.tally.add("direct getSync time-outs");
    }
  }
  return hasFound;
}

async function boxGet(actor, id) {
  const witness = new Witness(actor, [id]);
  const box = await actor.cache.boxGet(keyOf(id));
  const fits = (state) => state.box > 0 && String(corners(boxFor(id, state.box))) === String(corners(box));
  witness.saw(() => (box === undefined ? miss((state) => state.box === 0) : hit(fits)));
  return box;
}

function scan(actor, id) {
  const range = { prefix: prefixOf(groupOf(id)), from: actor.random.pick([prefixOf(groupOf(id)), keyOf(id)]) };
  const isRestless = RESTLESS_INDEXES.includes(actor.plan.index);
  return list(actor, groupOf(id), actor.cache.scan(range), (each, isListed) => {
    const isInRange = keyOf(each) >= range.from;
    return isListed ? hit(() => isInRange) : miss(() => !isInRange || isRestless);
  });
}

function boxSearch(actor, id) {
  const [group, south] = [groupOf(id), actor.random.below(700)];
  const query = { min: [group + actor.random.below(400) / 1000, south], max: [group + 0.9, south + 600] };
  return list(actor, group, actor.cache.boxSearch(query), (each, isListed, states) => {
    const isInside = (state) => state.box > 0 && meets(corners(boxFor(each, state.box)), corners(query));
    // A box that moves meanwhile may be seen at neither place.
    return isListed ? hit(isInside) : miss((state) => !isInside(state) || states.length > 1);
  });
}

/** Judges every key of a group, listed or not. `keys` sends nothing until it is iterated. */
async function list(actor, group, keys, sightFor) {
  const ids = Array.from({ length: GROUP_KEYS }, (_, nth) => group * GROUP_KEYS + nth);
  const witness = new Witness(actor, ids);
  const listed = new Set();
  for await (const key of keys) {
    assert.ok(groupOf(idOf(key)) === group && key === keyOf(idOf(key)), `${key} was not asked for`);
    listed.add(idOf(key));
  }
  witness.saw((id, states) => sightFor(id, listed.has(id), states));
  return listed.size > 0;
}

export const READS = { gets, getMany, getSync, boxGet, scan, boxSearch };

import assert from "node:assert/strict";
import { test } from "node:test";
import { SizeClasses } from "../../dist/pmem/heap/size-classes.js";
import { slabsOf } from "../../dist/store/stats/slabs.js";
import { Desk } from "../support/desk.js";

/** The numbers of `stats items` and `stats slabs` for the slab that `id` names. */
function slabStats(caller, id) {
  const lines = caller.say("stats items\r\nstats slabs\r\n").matchAll(/^STAT (?:items:)?(\d+):(\w+) (\d+)\r$/gm);
  const own = Array.from(lines).filter(([, slab]) => slab === id);
  return Object.fromEntries(own.map(([, , name, value]) => [name, Number(value)]));
}

const slabOf = (caller, key) => caller.say(`me ${key}\r\n`).match(/ cls=(\d+)/)[1];
const assertHas = (stats, expected) =>
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((name) => [name, stats[name]])), expected);

test("a pool of any size has at most 63 slabs, and each class of items is in one", () => {
  for (const unitBytes of [8, 16, 32, 64]) {
    const classes = new SizeClasses(unitBytes, []);
    const slabs = slabsOf({ classes });
    assert.ok(slabs.at(-1).id <= 63);
    const ids = (list) => list.map(({ id }) => id).sort();
    assert.deepEqual(ids(slabs.flatMap((slab) => slab.classes)), ids(classes.all.filter((each) => !each.holdsNodes)));
  }
});

test("a hit counts in the slab of its item, which keeps its counts when it is empty", async () => {
  const desk = await Desk.open();
  const caller = desk.connect();
  desk.cache.set("n", "5");
  desk.cache.set("big", "v".repeat(5000));
  const [small, big] = [slabOf(caller, "n"), slabOf(caller, "big")];
  caller.say(
    "get n big big x\r\nmg big\r\ntouch big 0\r\ngat 0 n n\r\nincr n 1\r\nincr n 1\r\ndecr n 1\r\ndelete big\r\n",
  );
  assertHas(slabStats(caller, small), { get_hits: 1, touch_hits: 2, incr_hits: 2, decr_hits: 1, delete_hits: 0 });
  assertHas(slabStats(caller, big), { get_hits: 3, touch_hits: 1, incr_hits: 0, delete_hits: 1, number: 0 });
});

test("the age of a slab is the idle time of its oldest item", async () => {
  const desk = await Desk.open();
  const caller = desk.connect();
  for (const key of ["a", "b", "c"]) {
    desk.cache.set(key, "v");
    desk.cache.wait(100);
  }
  const id = slabOf(caller, "a");
  assert.equal(slabStats(caller, id).age, 300);
  desk.cache.get("a");
  assert.equal(slabStats(caller, id).age, 200);
});

test("in a large pool, an old item far from the clock hand is found and then remembered", async () => {
  const desk = await Desk.open({ mib: 160 });
  const caller = desk.connect();
  const value = "v".repeat(1_000_000);
  for (let nth = 0; nth < 145; nth++) desk.cache.set(`k${nth}`, value);
  desk.cache.wait(500);
  for (let nth = 0; nth < 144; nth++) caller.say(`mg k${nth}\r\n`);
  const id = slabOf(caller, "k0");
  slabStats(caller, id);
  for (let round = 0; round < 5; round++) assert.equal(slabStats(caller, id).age, 500);
});

test("evictions tell how long the item was idle, and whether it had an expiry or a reader", async () => {
  const desk = await Desk.open({ mib: 2 });
  const caller = desk.connect();
  const value = "v".repeat(100_000);
  desk.cache.set("read", value, { exptime: 9000 });
  desk.cache.get("read");
  const id = slabOf(caller, "read");
  let written = 0;
  while (caller.say("me read\r\n") !== "EN\r\n") {
    desk.cache.wait(1);
    desk.cache.set(`k${written++}`, value);
  }
  const { evicted, ...others } = slabStats(caller, id);
  assertHas(others, { evicted_nonzero: 1, evicted_unfetched: evicted - 1, evicted_time: written, reclaimed: 0 });
  caller.say("stats reset\r\n");
  assertHas(slabStats(caller, id), { evicted: 0, evicted_time: 0 });
});

test("refused writes and freed dead items count in their slab", async () => {
  const desk = await Desk.open({ mib: 2, options: { evicts: false } });
  const caller = desk.connect();
  const value = "v".repeat(700_000);
  const outcomes = ["a", "b", "c", "d"].map((key) => desk.cache.set(key, value, { exptime: 10 }));
  assert.equal(outcomes.filter((outcome) => outcome === "stored").length, 2);
  const id = slabOf(caller, "a");
  desk.cache.get("a");
  desk.cache.wait(10);
  while (desk.cache.store.background.step());
  assertHas(slabStats(caller, id), { outofmemory: 2, reclaimed: 2, expired_unfetched: 1, evicted: 0 });
});

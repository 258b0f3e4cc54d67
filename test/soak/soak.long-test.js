// A few seconds of the soak, and proof that its judges can fail. `npm run soak` goes on for half an hour.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needsLinux } from "../support/needs.js";
import { SEED } from "../support/random.js";
import { scratchFile } from "../support/scratch.js";
import { ABSENT, Board } from "./board.js";
import { originOf, valueFor } from "./items.js";
import { CLOCK_GRACE_MS, judge, pressureOf, sightOf } from "./judge.js";
import { trendOf } from "./levels.js";
import { reportOn } from "./report.js";
import { Soak } from "./soak.js";
import { Tally, Witness } from "./witness.js";

const ID = 3;
const NOW = { nowMs: 5000, flushesBegun: 0, flushesDone: 0, pressureBegun: 0 };
const stateOf = (id, version) => ({
  ...ABSENT,
  origin: originOf(id, version),
  length: 100,
  livesUntilMs: Number.POSITIVE_INFINITY,
  goneByMs: Number.POSITIVE_INFINITY,
  flushesBy: 0,
});
const STATE = stateOf(ID, 2);
const VALUE = valueFor(ID, STATE);
const verdict = (value, state, changes) =>
  judge(sightOf(ID, value), [state], { ...NOW, ...changes }, { ...NOW, ...changes });

const COMMON_KINDS = ["text set", "meta set", "binary set", "direct getSync", "kills under load"];
const DURATION_MAX_MS = 64_000;

test(`a short soak finds no fault (seed ${SEED})`, needsLinux, async () => {
  // A fault ends the test at once. A busy machine that did too little gets a longer soak.
  for (let durationMs = 2000; ; durationMs *= 2) {
    const soak = new Soak({ durationMs, seed: SEED, flags: ["--index", "canrt"] });
    await soak.run();
    const report = reportOn(soak).lines.join("\n");
    assert.match(report, /emptied: bytes 0 → \d+ → 0,/);
    if (/server, descriptors: \d+ → /.test(report) && COMMON_KINDS.every((kind) => soak.tally.counts[kind] > 0)) return;
    assert.ok(durationMs < DURATION_MAX_MS, `a kind of traffic or a level is missing:\n${report}`);
  }
});

test("the judge refuses a torn, short, stale or foreign value, and wrong flags", () => {
  const stale = valueFor(ID, stateOf(ID, 1));
  const torn = Buffer.concat([VALUE.subarray(0, 92), stale.subarray(92)]);
  assert.equal(verdict(VALUE, STATE), "young");
  for (const value of [torn, VALUE.subarray(0, 99), stale, valueFor(ID + 1, stateOf(ID + 1, 2))])
    assert.throws(() => verdict(value, STATE), /torn, stale or another key's/);
  assert.throws(() => judge(sightOf(ID, VALUE, 7), [STATE], NOW, NOW), /torn, stale or another key's/);
});

test("the judge refuses an item that is deleted, flushed or expired", () => {
  const expiring = { ...STATE, livesUntilMs: NOW.nowMs, goneByMs: NOW.nowMs };
  assert.throws(() => verdict(VALUE, ABSENT), /deleted/);
  assert.equal(verdict(VALUE, STATE, { flushesBegun: 1 }), "old");
  assert.throws(() => verdict(VALUE, STATE, { flushesBegun: 1, flushesDone: 1 }), /flushed/);
  assert.equal(verdict(VALUE, expiring), "old");
  assert.throws(() => verdict(VALUE, expiring, { nowMs: NOW.nowMs + CLOCK_GRACE_MS }), /expired/);
});

test("the judge refuses a miss that nothing explains", () => {
  assert.throws(() => verdict(undefined, STATE, { pressureBegun: 1000 * pressureOf(100) }), /lost/);
  assert.equal(verdict(undefined, STATE, { pressureBegun: pressureOf(100_000) }), "evicted");
  assert.equal(verdict(undefined, STATE, { flushesBegun: 1 }), "flushed");
  assert.equal(verdict(undefined, { ...STATE, livesUntilMs: NOW.nowMs }), "expired");
});

test("an old value is allowed until the write after it is acknowledged", () => {
  const stage = { board: new Board(scratchFile("")), tally: new Tally() };
  stage.board.settle(ID, STATE);
  stage.board.intend(ID, stateOf(ID, 3));
  const early = new Witness(stage, [ID]);
  stage.board.settle(ID, stateOf(ID, 3));
  assert.deepEqual(
    early.saw(() => sightOf(ID, VALUE)),
    ["young"],
  );
  assert.throws(() => new Witness(stage, [ID]).saw(() => sightOf(ID, VALUE)), /stale/);
});

test("a series may warm up and spike, but not grow", () => {
  const isFlat = (levelAt) =>
    trendOf(
      Array.from({ length: 100 }, (_, nth) => levelAt(nth)),
      4,
    ).isFlat;
  assert.ok(isFlat((nth) => Math.min(5 * nth, 90) + (nth % 9 === 0 ? 50 : 0)));
  assert.ok(!isFlat((nth) => 90 + nth / 10));
});

test("the report fails a run that grew, or that lacked a kind of traffic", () => {
  const soak = new Soak({ durationMs: 60_000, seed: SEED, flags: [] });
  soak.facts = { index: "canrt" };
  soak.tally.add("binary set");
  const levelsAt = (_, nth) => ({ "anonymous MiB": nth, descriptors: 30, "pool mappings": 3 });
  soak.samples = { server: Array.from({ length: 100 }, levelsAt) };
  const { faults } = reportOn(soak);
  assert.deepEqual(
    faults.filter((fault) => /flat|binary (set|cas)|mailbox/.test(fault)),
    [
      "never happened: binary cas",
      "never happened: server mailbox_requests",
      "not flat: server, anonymous MiB: 30 → 50 → 70 → 90",
    ],
  );
});

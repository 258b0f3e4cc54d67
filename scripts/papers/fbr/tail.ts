/**
 * The paper's figure 12(b): the latency of queries that arrive at random, while another thread inserts bursts of
 * profiles.
 */

import { type Experiment, formatNumber, grid, pick, type Scale } from "../harness/experiment.js";
import { quantilesOf } from "../harness/measure.js";
import { WORKER_GROUP_BYTES, WorkerGroup } from "../harness/worker-group.js";
import { PROFILES_PER_EVENT, profiles } from "./datasets.js";
import { fixtureNeeds } from "./fixture.js";
import { NARROW, queriesOver } from "./queries.js";
import { createSharedTree, loadedCount, SEARCH_MODES, type SearchMode } from "./shared-tree.js";
import type { Task } from "./worker.js";

interface Case {
  readonly searching: SearchMode;
}
/** In percent of all operations. The first is the paper's. */
const INSERT_SHARES = [2, 50] as const;
const PERCENTILES: readonly number[] = [50, 90, 99, 99.9, 100];
type Figure = `p${number}With${number}`;

const QUERIES_MAX = 20_000;
/**
 * The share of the time that the reader is busy. At the paper's 100% the queue never reaches a steady length, with any
 * locks.
 */
const UTILISATION = 0.5;

function queryCount(scale: Scale): number {
  return Math.min(QUERIES_MAX, loadedCount(scale));
}

function eventCount(insertShare: number, scale: Scale): number {
  return Math.ceil((queryCount(scale) * insertShare) / (100 - insertShare) / PROFILES_PER_EVENT);
}

/** The warm-up is a round at the highest share. */
const ROUNDS: readonly number[] = [Math.max(...INSERT_SHARES), ...INSERT_SHARES];

function boxCount(scale: Scale): number {
  return ROUNDS.reduce((sum, share) => sum + eventCount(share, scale) * PROFILES_PER_EVENT, loadedCount(scale));
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ searching: SEARCH_MODES }),
  needs: (scale) => ({ memoryBytes: fixtureNeeds(boxCount(scale)).memoryBytes + WORKER_GROUP_BYTES }),

  async trial({ searching }, scale) {
    const boxes = profiles(boxCount(scale), scale.seed);
    const { tree, check } = createSharedTree(
      searching,
      boxes,
      queriesOver(boxes, loadedCount(scale), NARROW, scale.seed),
    );
    const workers = await WorkerGroup.start<Task, Float64Array>(new URL("worker.js", import.meta.url), 2, tree);
    const reader: Task = { first: 0, count: queryCount(scale), inserts: 0, period: 1 };
    const figures: Record<Figure, number> = {};
    for (const share of ROUNDS) {
      const [alone] = await workers.run([{ ...reader, count: Math.ceil(reader.count / 5) }]);
      const meanGapMs = alone.reduce((sum, each) => sum + each) / alone.length / 1000 / UTILISATION;
      const events = eventCount(share, scale);
      const writer: Task = {
        first: 0,
        count: events * PROFILES_PER_EVENT,
        inserts: PROFILES_PER_EVENT,
        period: PROFILES_PER_EVENT,
        pauseMs: (meanGapMs * reader.count) / (events + 1),
      };
      const [latencies] = await workers.run([{ ...reader, meanGapMs }, writer]);
      for (const percentile of PERCENTILES)
        [figures[`p${percentile}With${share}`]] = quantilesOf(latencies, [percentile / 100]);
    }
    check();
    return figures;
  },

  present(results) {
    const latency = (searching: SearchMode, percentile: number, share: number): number =>
      pick(results, { searching })[`p${percentile}With${share}`];
    return {
      plots: [
        {
          title: "Latency of queries over synthetic profiles, beside a writer",
          kind: "lines",
          x: { label: "Percentile" },
          y: { label: "Latency, with queueing (µs)", isLog: true },
          points: grid({ share: INSERT_SHARES, series: SEARCH_MODES, percentile: PERCENTILES }).map(
            ({ share, series, percentile }) => ({
              panel: `${share}% inserts`,
              series,
              x: percentile === 100 ? "max" : String(percentile),
              y: latency(series, percentile, share),
            }),
          ),
        },
      ],
      findings: INSERT_SHARES.map((share, nth) => ({
        claim: `99th percentile of a query, lock-free and locked, with ${share}% inserts`,
        paper: nth === 0 ? "three orders of magnitude apart" : "no figure",
        ours: `${SEARCH_MODES.map((searching) => formatNumber(latency(searching, 99, share))).join(" and ")} µs`,
      })),
    };
  },
};

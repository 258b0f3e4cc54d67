/** The paper's figures 10 and 12(c): lock-free search against shared locks, by threads and by the share of inserts. */

import { type Experiment, formatNumber, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import { quantilesOf } from "../harness/measure.js";
import type { Point } from "../harness/plots.js";
import { threadCounts, WORKER_GROUP_BYTES, WorkerGroup } from "../harness/worker-group.js";
import { trajectories } from "./datasets.js";
import { fixtureNeeds } from "./fixture.js";
import { queriesOver, WIDE } from "./queries.js";
import { createSharedTree, loadedCount, SEARCH_MODES, type SearchMode } from "./shared-tree.js";
import type { Task } from "./worker.js";

interface Case {
  readonly searching: SearchMode;
}
/** They run in this order, fewest inserts first, so that all searches see a tree of about the same size. */
const MIXES = {
  "searches only": { inserts: 0, period: 1, count: 1600 },
  "1 insert in 1,000": { inserts: 1, period: 1000, count: 1600 },
  "3 inserts in 10": { inserts: 3, period: 10, count: 2400 },
  "inserts only": { inserts: 1, period: 1, count: 10_000 },
} as const;
type Mix = keyof typeof MIXES;
type Figure = `${Mix} by ${number}` | `tail by ${number}`;

const MIX_NAMES = Object.keys(MIXES) as Mix[];
const PAPER_MIX: Mix = "3 inserts in 10";
const WARM_UP: Omit<Task, "first"> = { inserts: 3, period: 4, count: 3000 };
/** A smaller scale makes fewer operations, in proportion. */
const FULL_WORK_KEYS = 1_000_000;

function scaled(count: number, { keys }: Scale): number {
  return Math.ceil(count * Math.min(1, Math.max(0.01, keys / FULL_WORK_KEYS)));
}

/** More boxes than the threads can insert. */
function boxCount(scale: Scale): number {
  const most = ({ inserts, period, count }: Omit<Task, "first">): number =>
    Math.ceil(scaled(count, scale) / period) * inserts;
  const counts = threadCounts(scale);
  const inMixes = Object.values(MIXES).reduce((sum, mix) => sum + most(mix), 0);
  return loadedCount(scale) + Math.max(...counts) * most(WARM_UP) + counts.length * inMixes;
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ searching: SEARCH_MODES }),
  needs: (scale) => ({ memoryBytes: fixtureNeeds(boxCount(scale)).memoryBytes + WORKER_GROUP_BYTES }),

  async trial({ searching }, scale) {
    const boxes = trajectories(boxCount(scale), scale.seed);
    const { tree, check } = createSharedTree(
      searching,
      boxes,
      queriesOver(boxes, loadedCount(scale), WIDE, scale.seed),
    );
    const size = Math.max(...threadCounts(scale));
    const workers = await WorkerGroup.start<Task, Float64Array>(new URL("worker.js", import.meta.url), size, tree);
    await workers.run(Array(size).fill({ ...WARM_UP, first: 0, count: scaled(WARM_UP.count, scale) }));
    const figures = {} as Record<Figure, number>;
    for (const { mix, threads } of grid({ mix: MIX_NAMES, threads: threadCounts(scale) })) {
      const count = Math.floor(scaled(MIXES[mix].count, scale) / threads);
      const began = performance.now();
      const latencies = await workers.run(
        Array.from({ length: threads }, (_, nth) => ({ ...MIXES[mix], first: nth * count, count })),
      );
      figures[`${mix} by ${threads}`] = (threads * count) / (performance.now() - began);
      if (mix !== PAPER_MIX) continue;
      [figures[`tail by ${threads}`]] = quantilesOf(Float64Array.from(latencies.flatMap((each) => [...each])), [0.99]);
    }
    check();
    return figures;
  },

  present(results, scale) {
    const counts = threadCounts(scale);
    const of = (searching: SearchMode, name: Mix | "tail", threads: number): number =>
      pick(results, { searching })[`${name} by ${threads}`];
    const gain = (mix: Mix, threads: number): number =>
      of("lock-free", mix, threads) / of("shared locks", mix, threads);
    const gains = (mix: Mix): string => `${formatRange(counts.slice(1).map((threads) => gain(mix, threads)))}×`;
    const growth = (mix: Mix): string =>
      `${formatNumber(of("lock-free", mix, 2) / of("lock-free", mix, 1))}× on two threads`;
    const lines = (name: Mix | "tail"): Point[] =>
      grid({ series: SEARCH_MODES, x: counts }).map(({ series, x }) => ({ series, x, y: of(series, name, x) }));
    const x = { label: "Threads", isLog: true };
    return {
      plots: [
        {
          name: "throughput",
          title: "Threads on one tree of synthetic trajectories",
          kind: "lines",
          x,
          y: { label: "Operations (thousands a second)" },
          hasScalePerPanel: true,
          points: MIX_NAMES.flatMap((panel) => lines(panel).map((point) => ({ ...point, panel }))),
        },
        {
          name: "tail",
          title: `The slowest 1% of searches, with ${PAPER_MIX}`,
          kind: "lines",
          x,
          y: { label: "99th percentile of latency (µs)", isLog: true },
          points: lines("tail"),
        },
      ],
      findings: [
        { claim: "Inserts alone do not scale", paper: "they slow down", ours: growth("inserts only") },
        { claim: "Searches alone scale", paper: "up to 32 threads", ours: growth("searches only") },
        { claim: "Lock-free over locked throughput, with no writer", paper: "similar", ours: gains("searches only") },
        {
          claim: `Lock-free over locked throughput, with ${PAPER_MIX}`,
          paper: "up to 9.4×, on 80 threads",
          ours: gains(PAPER_MIX),
        },
        {
          claim: "Lock-free over locked throughput, with 1 insert in 1,000",
          paper: "an order of magnitude, on 64 threads",
          ours: gains("1 insert in 1,000"),
        },
      ],
    };
  },
};

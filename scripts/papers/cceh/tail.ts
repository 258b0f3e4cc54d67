/** The paper's figure 8(a): the distribution of the latency of inserts, and its maximum when they queue. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, formatNumber, grid, pick, type Scale } from "../harness/experiment.js";
import { quantilesOf, warmedUp } from "../harness/measure.js";
import { poissonGap } from "../harness/random.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import { baselinesAt, DRAM_NS, dramSetupFor, type IndexName, indexesAt, ratios, TableFixture } from "./fixture.js";

interface Case {
  readonly index: IndexName;
}
type Figure = "mean" | `p${number}` | `queuedAt${number}`;

const PERCENTILES: readonly number[] = [50, 90, 99, 99.9, 99.99, 99.999, 100];
/** Mean gaps between arrivals, from 800 ns to 13 µs in steps of 9%. */
const GAPS_NS: readonly number[] = Array.from({ length: 33 }, (_, step) => Math.round(800 * 2 ** (step / 8)));
/** The memory that each insert needs outside the pool: one latency and one gap. */
const SAMPLE_BYTES = 16;

/** In microseconds. */
function timeEach(fixture: TableFixture, count: number): Float64Array {
  const latencies = new Float64Array(count).fill(1); // Avoids page faults during the timing.
  for (let before = performance.now(); fixture.size < count; ) {
    fixture.insertNext();
    const after = performance.now();
    latencies[fixture.size - 1] = 1000 * (after - before);
    before = after;
  }
  return latencies;
}

/** The longest time from arrival to completion, if the inserts had arrived with these gaps and waited in a queue. */
function longestQueued(latencies: Float64Array, gaps: Float64Array, meanGapNs: number): number {
  let [backlog, longest] = [0, 0];
  for (let nth = 0; nth < latencies.length; nth++) {
    backlog = Math.max(0, backlog - (gaps[nth] * meanGapNs) / 1000) + latencies[nth];
    longest = Math.max(longest, backlog);
  }
  return longest;
}

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 3);
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ index: indexesAt(scale) }),
  needs: (scale) => ({ memoryBytes: standaloneNeeds(keyCount(scale)).memoryBytes + keyCount(scale) * SAMPLE_BYTES }),

  async trial({ index }, scale) {
    const [keys, seed] = [keyCount(scale), scale.seed];
    const [setup, kind] = [dramSetupFor(keys, seed), await loadIndex(index)];
    const { fixture, latencies } = await warmedUp(keys, (count) => {
      const fixture = new TableFixture(setup, kind);
      return { fixture, latencies: timeEach(fixture, count) };
    });
    fixture.check();
    const gaps = latencies.map((_, nth) => poissonGap(nth, seed));
    const figures: Record<Figure, number> = { mean: latencies.reduce((sum, each) => sum + each) / keys };
    for (const gapNs of GAPS_NS) figures[`queuedAt${gapNs}`] = longestQueued(latencies, gaps, gapNs);
    const quantiles = quantilesOf(
      latencies,
      PERCENTILES.map((percentile) => percentile / 100),
    );
    for (const [nth, percentile] of PERCENTILES.entries()) figures[`p${percentile}`] = quantiles[nth];
    return figures;
  },

  present(results, scale) {
    const of = (index: IndexName, name: Figure): number => pick(results, { index })[name];
    const overCceh = (name: Figure): string =>
      ratios(baselinesAt(scale), (index) => of(index, name) / of("cceh", name));
    const slowest = (name: Figure): string => `${overCceh(name)}; CCEH ${formatNumber(of("cceh", name) / 1000)} ms`;
    const queuedAt = (shareOfLinear: number): Figure =>
      `queuedAt${GAPS_NS.find((gapNs) => gapNs * shareOfLinear >= 1000 * of("linear", "mean")) ?? Math.max(...GAPS_NS)}`;
    return {
      plots: [
        {
          name: "percentiles",
          title: `Latency of single inserts, at ${DRAM_NS} ns a flush`,
          kind: "lines",
          x: { label: "Percentile" },
          y: { label: "Latency (µs)", isLog: true },
          points: grid({ series: indexesAt(scale), percentile: PERCENTILES }).map(({ series, percentile }) => ({
            series,
            x: percentile === 100 ? "max" : String(percentile),
            y: of(series, `p${percentile}`),
          })),
        },
        {
          name: "queued",
          title: "The slowest insert, if they arrive at random and queue",
          kind: "lines",
          x: { label: "Arrivals (thousands a second)", isLog: true },
          y: { label: "Latency, with queueing (ms)", isLog: true },
          points: grid({ series: indexesAt(scale), gapNs: GAPS_NS }).map(({ series, gapNs }) => ({
            series,
            x: 1e6 / gapNs,
            y: of(series, `queuedAt${gapNs}`) / 1000,
          })),
        },
      ],
      findings: [
        { claim: "The slowest insert, over CCEH's", paper: "an order of magnitude", ours: slowest("p100") },
        {
          claim: "The same with queueing, at the throughput of linear probing",
          paper: "level over 10×, path 56×; CCEH 378 ms",
          ours: slowest(queuedAt(1)),
        },
        { claim: "The same at half that rate", paper: "no figure", ours: slowest(queuedAt(0.5)) },
        { claim: "The mean insert, over CCEH's", paper: "up to 180% apart", ours: overCceh("mean") },
      ],
    };
  },
};

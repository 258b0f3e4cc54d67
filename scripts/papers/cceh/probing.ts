/**
 * Tests the paper's remark on its figure 11: a longer probing distance fills segments further, and slows every
 * operation.
 */
import { ccehKind, PAPER_DIMENSIONS } from "../../../indexes/cceh/cceh.js";
import { type Experiment, formatNumber, formatRange, grid, type Scale } from "../harness/experiment.js";
import { WARM_UP_KEYS } from "../harness/measure.js";
import type { Point } from "../harness/plots.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import { DRAM_NS, dramSetupFor, lastDoubling, mean, TableFixture } from "./fixture.js";

const OPERATIONS = ["insert", "present key", "absent key"] as const;
const LOADS = ["lowest", "mean", "highest"] as const;
type Figure = `${(typeof OPERATIONS | typeof LOADS)[number]} at ${number}`;

const DISTANCES: readonly number[] = [1, 2, 4, 8, 16, 32, 64];
const PAPER_LOADS: Record<number, string> = { 4: "50 to 60%", 16: "70 to 80%", 64: "up to 92%" };
const SAMPLES = 16;

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 8);
}

export const experiment: Experiment<object, Figure> = {
  cases: () => [{}],
  needs: (scale) => standaloneNeeds(2 * keyCount(scale)),

  async trial(_, scale) {
    const setup = dramSetupFor(2 * keyCount(scale), scale.seed);
    const figures = {} as Record<Figure, number>;
    const measure = (probeLines: number, count: number): void => {
      const fixture = new TableFixture(setup, ccehKind("lazy", { ...PAPER_DIMENSIONS, probeLines }));
      const searches = Math.ceil(count / 2 / SAMPLES);
      fixture.growTo(Math.ceil(count / 2));
      const samples = lastDoubling(count, SAMPLES).map((size) => ({
        insert: fixture.growTo(size),
        "present key": fixture.findPresent(searches),
        "absent key": fixture.findAbsent(searches),
        load: 100 * fixture.loadFactor,
      }));
      for (const operation of OPERATIONS)
        figures[`${operation} at ${probeLines}`] = mean(samples.map((sample) => sample[operation]));
      const loads = samples.map(({ load }) => load);
      figures[`lowest at ${probeLines}`] = Math.min(...loads);
      figures[`mean at ${probeLines}`] = mean(loads);
      figures[`highest at ${probeLines}`] = Math.max(...loads);
    };
    for (const lines of DISTANCES.slice(0, 2)) measure(lines, Math.min(keyCount(scale), WARM_UP_KEYS));
    for (const lines of DISTANCES) measure(lines, keyCount(scale));
    return figures;
  },

  present([result]) {
    const x = { label: "Probing distance (cache lines)", isLog: true };
    const points = (names: typeof OPERATIONS | typeof LOADS): Point[] =>
      grid({ series: names, x: DISTANCES }).map(({ series, x }) => ({ series, x, y: result[`${series} at ${x}`] }));
    const slowdowns = OPERATIONS.map(
      (name) => `${name} ${formatNumber(result[`${name} at 64`] / result[`${name} at 4`])}×`,
    );
    return {
      plots: [
        {
          name: "load",
          title: "Load factor of CCEH while its keys double",
          kind: "lines",
          x,
          y: { label: "Load factor (%)" },
          points: points(LOADS),
        },
        {
          name: "time",
          title: `Time of CCEH while its keys double, at ${DRAM_NS} ns a flush`,
          kind: "lines",
          x,
          y: { label: "Time per operation (ns)" },
          points: points(OPERATIONS),
        },
      ],
      findings: [
        ...Object.entries(PAPER_LOADS).map(([lines, paper]) => ({
          claim: `Load factor when probing ${lines} lines`,
          paper,
          ours: `${formatRange([result[`lowest at ${Number(lines)}`], result[`highest at ${Number(lines)}`]])}%`,
        })),
        { claim: "Probing 64 lines is slower than 4", paper: "no figure", ours: slowdowns.join(", ") },
      ],
    };
  },
};

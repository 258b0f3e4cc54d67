/** The paper's figure 11: the load factor as a table grows. It also counts the cache-line flushes up to each size. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, formatNumber, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import type { Plot } from "../harness/plots.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import { dramSetupFor, INDEXES, type IndexName, mean, TableFixture } from "./fixture.js";

interface Case {
  readonly index: IndexName;
}
type Measure = "load" | "flushes";
type Figure = `${Measure}At${number}`;

const SAMPLES: readonly number[] = Array.from({ length: 64 }, (_, nth) => nth + 1);
const LAST_DOUBLING: readonly number[] = SAMPLES.slice(SAMPLES.length / 2);

function sizeAt(sample: number, scale: Scale): number {
  return Math.ceil((keyCount(scale) * sample) / SAMPLES.length);
}

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 2);
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: () => grid({ index: INDEXES }),
  needs: (scale) => standaloneNeeds(keyCount(scale)),

  async trial({ index }, scale) {
    const setup = dramSetupFor(keyCount(scale), scale.seed, 0);
    const fixture = new TableFixture(setup, await loadIndex(index));
    const linesBefore = setup.medium.indexLines;
    const figures: Record<Figure, number> = {};
    for (const sample of SAMPLES) {
      fixture.growTo(sizeAt(sample, scale));
      figures[`loadAt${sample}`] = 100 * fixture.loadFactor;
      figures[`flushesAt${sample}`] = (setup.medium.indexLines - linesBefore) / fixture.size - 1;
    }
    fixture.check();
    return figures;
  },

  present(results, scale) {
    const inLastDoubling = (index: IndexName, measure: Measure): number[] =>
      LAST_DOUBLING.map((sample) => pick(results, { index })[`${measure}At${sample}`]);
    const flushes = (index: IndexName): number => mean(inLastDoubling(index, "flushes"));
    const plot = (name: Measure, title: string, label: string): Plot => ({
      name,
      title,
      kind: "lines",
      x: { label: "Keys (thousands)" },
      y: { label },
      points: results.flatMap((each) =>
        SAMPLES.map((sample) => ({
          panel: each.index,
          series: each.index,
          x: sizeAt(sample, scale) / 1000,
          y: each[`${name}At${sample}`],
        })),
      ),
    });
    return {
      plots: [
        plot("load", "Load factor as a table grows", "Load factor (%)"),
        plot("flushes", "Flushes so far, without the leaves' and the allocator's", "Cache lines per insert"),
      ],
      findings: [
        {
          claim: "Load factor of level hashing",
          paper: "50 to 90%",
          ours: `${formatRange(inLastDoubling("level", "load"))}%`,
        },
        {
          claim: "Load factor of path hashing",
          paper: "up to 92%",
          ours: `${formatRange(inLastDoubling("path", "load"))}%`,
        },
        {
          claim: "That of CCEH is smoother",
          paper: "50 to 60%",
          ours: `${formatRange(inLastDoubling("cceh", "load"))}%`,
        },
        {
          claim: "Flushes for splits, CCEH(C) over CCEH",
          paper: "2× in time",
          ours: `${formatNumber((flushes("cceh-cow") - 1) / (flushes("cceh") - 1))}×`,
        },
        {
          claim: "Lines flushed per insert",
          paper: "no figure",
          ours: INDEXES.map((index) => `${index} ${formatNumber(flushes(index))}`).join(", "),
        },
      ],
    };
  },
};

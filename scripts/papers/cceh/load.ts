/** The paper's figure 11: the load factor as a table grows. And the flushes that it has made by then. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, figure, grid, pick, type Scale, span } from "../harness/experiment.js";
import type { Plot } from "../harness/plots.js";
import { workbenchNeeds } from "../harness/workbench.js";
import { dramSiteFor, INDEXES, type IndexName, mean, Rig } from "./rig.js";

interface Case {
  readonly index: IndexName;
}
type Measure = "load" | "flushes";
type Figure = `${Measure}At${number}`;

const STOPS: readonly number[] = Array.from({ length: 64 }, (_, nth) => nth + 1);
const LAST_DOUBLING: readonly number[] = STOPS.slice(STOPS.length / 2);

function sizeAt(stop: number, scale: Scale): number {
  return Math.ceil((keyCount(scale) * stop) / STOPS.length);
}

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 2);
}

export const experiment: Experiment<Case, Figure> = {
  runsOnce: true,
  cases: () => grid({ index: INDEXES }),
  needs: (scale) => workbenchNeeds(keyCount(scale)),

  async trial({ index }, scale) {
    const site = dramSiteFor(keyCount(scale), scale.seed, 0);
    const rig = new Rig(site, await loadIndex(index));
    const linesBefore = site.medium.indexLines;
    const figures: Record<Figure, number> = {};
    for (const stop of STOPS) {
      rig.growTo(sizeAt(stop, scale));
      figures[`loadAt${stop}`] = 100 * rig.loadFactor;
      figures[`flushesAt${stop}`] = (site.medium.indexLines - linesBefore) / rig.size - 1;
    }
    rig.check();
    return figures;
  },

  present(results, scale) {
    const lately = (index: IndexName, measure: Measure): number[] =>
      LAST_DOUBLING.map((stop) => pick(results, { index })[`${measure}At${stop}`]);
    const flushes = (index: IndexName): number => mean(lately(index, "flushes"));
    const plot = (name: Measure, title: string, label: string): Plot => ({
      name,
      title,
      kind: "lines",
      x: { label: "Keys (thousands)" },
      y: { label },
      points: results.flatMap((each) =>
        STOPS.map((stop) => ({
          panel: each.index,
          series: each.index,
          x: sizeAt(stop, scale) / 1000,
          y: each[`${name}At${stop}`],
        })),
      ),
    });
    return {
      plots: [
        plot("load", "Load factor as a table grows", "Load factor (%)"),
        plot("flushes", "Flushes so far, without the leaves' and the allocator's", "Cache lines per insert"),
      ],
      findings: [
        { claim: "Load factor of level hashing", paper: "50 to 90%", ours: `${span(lately("level", "load"))}%` },
        { claim: "Load factor of path hashing", paper: "up to 92%", ours: `${span(lately("path", "load"))}%` },
        { claim: "That of CCEH is smoother", paper: "50 to 60%", ours: `${span(lately("cceh", "load"))}%` },
        {
          claim: "Flushes for splits, CCEH(C) over CCEH",
          paper: "2× in time",
          ours: `${figure((flushes("cceh-cow") - 1) / (flushes("cceh") - 1))}×`,
        },
        {
          claim: "Lines flushed per insert",
          paper: "no figure",
          ours: INDEXES.map((index) => `${index} ${figure(flushes(index))}`).join(", "),
        },
      ],
    };
  },
};

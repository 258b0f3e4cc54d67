/** The paper's figures 8(c) and 9, on one thread: searches for present and for absent keys. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, grid, pick, type Scale } from "../harness/experiment.js";
import { warmedUp } from "../harness/measure.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import {
  baselinesAt,
  type IndexName,
  indexesAt,
  lastDoubling,
  mean,
  ratios,
  setupFor,
  TableFixture,
} from "./fixture.js";

interface Case {
  readonly index: IndexName;
}
const FIGURES = ["present", "absent"] as const;
type Figure = (typeof FIGURES)[number];

const SAMPLES = 32;

function searchesPerSample(keys: number): number {
  return Math.ceil(keys / 2 / SAMPLES);
}

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 2);
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ index: indexesAt(scale) }),
  needs: (scale) => standaloneNeeds(keyCount(scale) + searchesPerSample(keyCount(scale))),

  async trial({ index }, scale) {
    const [keys, seed] = [keyCount(scale), scale.seed];
    const [setup, kind] = [setupFor(keys + searchesPerSample(keys), seed), await loadIndex(index)];
    return warmedUp(keys, (count) => {
      const fixture = new TableFixture(setup, kind);
      const samples = lastDoubling(count, SAMPLES).map((size) => {
        fixture.growTo(size);
        return [fixture.findPresent(searchesPerSample(count)), fixture.findAbsent(searchesPerSample(count))];
      });
      return { present: mean(samples.map(([present]) => present)), absent: mean(samples.map(([, absent]) => absent)) };
    });
  },

  present(results, scale) {
    const time = (index: IndexName, name: Figure): number => pick(results, { index })[name];
    return {
      plots: [
        {
          title: "Searches, on average while the keys double",
          kind: "bars",
          x: { label: "The key is" },
          y: { label: "Time per search (ns)" },
          points: grid({ series: indexesAt(scale), x: FIGURES }).map(({ series, x }) => ({
            series,
            x,
            y: time(series, x),
          })),
        },
      ],
      findings: [
        {
          claim: "Time for a present key, over CCEH(C)'s",
          paper: "level 2.74×, cuckoo 1.53×, with threads and locks",
          ours: ratios(baselinesAt(scale), (index) => time(index, "present") / time("cceh-cow", "present")),
        },
        {
          claim: "Time for an absent key, over CCEH's",
          paper: "cuckoo below 1; level and linear above, path the most",
          ours: ratios(baselinesAt(scale), (index) => time(index, "absent") / time("cceh", "absent")),
        },
      ],
    };
  },
};

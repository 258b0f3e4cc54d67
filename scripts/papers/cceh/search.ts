/** The paper's figures 8(c) and 9, on one thread: searches for present and for absent keys. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, grid, pick } from "../harness/experiment.js";
import { warmedUp } from "../harness/measure.js";
import { workbenchNeeds } from "../harness/workbench.js";
import { BASELINES, INDEXES, type IndexName, lastDoubling, mean, Rig, ratios, siteFor } from "./rig.js";

interface Case {
  readonly index: IndexName;
}
const FIGURES = ["present", "absent"] as const;
type Figure = (typeof FIGURES)[number];

const STOPS = 32;

function searchesPerStop(keys: number): number {
  return Math.ceil(keys / 3 / STOPS);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ index: INDEXES }),
  needs: ({ keys }) => workbenchNeeds(keys + searchesPerStop(keys)),

  async trial({ index }, { keys, seed }) {
    const [site, kind] = [siteFor(keys + searchesPerStop(keys), seed), await loadIndex(index)];
    return warmedUp(keys, (count) => {
      const rig = new Rig(site, kind);
      const stops = lastDoubling(count, STOPS).map((size) => {
        rig.growTo(size);
        return [rig.findPresent(searchesPerStop(count)), rig.findAbsent(searchesPerStop(count))];
      });
      return { present: mean(stops.map(([present]) => present)), absent: mean(stops.map(([, absent]) => absent)) };
    });
  },

  present(results) {
    const time = (index: IndexName, name: Figure): number => pick(results, { index })[name];
    return {
      plots: [
        {
          title: "Searches, on average while the keys double",
          kind: "bars",
          x: { label: "The key is" },
          y: { label: "Time per search (ns)" },
          points: grid({ series: INDEXES, x: FIGURES }).map(({ series, x }) => ({ series, x, y: time(series, x) })),
        },
      ],
      findings: [
        {
          claim: "Time for a present key, over CCEH(C)'s",
          paper: "level 2.74×, cuckoo 1.53×, with threads and locks",
          ours: ratios(BASELINES, (index) => time(index, "present") / time("cceh-cow", "present")),
        },
        {
          claim: "Time for an absent key, over CCEH's",
          paper: "cuckoo below 1; level and linear above, path the most",
          ours: ratios(BASELINES, (index) => time(index, "absent") / time("cceh", "absent")),
        },
      ],
    };
  },
};

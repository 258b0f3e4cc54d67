/** The paper's figure 10: its YCSB D, in which half of the operations insert, and half read mostly the latest keys. */
import { loadIndex } from "../../../indexes/registry.js";
import { type Experiment, grid, pick, type Scale } from "../harness/experiment.js";
import { nanosecondsEach, warmedUp } from "../harness/measure.js";
import { shuffled, uniform, zipfRank } from "../harness/random.js";
import { standaloneNeeds } from "../harness/standalone-index.js";
import { baselinesAt, DRAM_NS, dramSetupFor, type IndexName, indexesAt, ratios, TableFixture } from "./fixture.js";

interface Case {
  readonly index: IndexName;
}
type Figure = `upToPart${number}`;

/**
 * Each run doubles the keys, and ends at the key count divided by one of these. So every run includes a static table's
 * rehash.
 */
const PARTS: readonly number[] = [16, 8, 4, 2, 1];
const INSERT = -1;
const PLAN_BYTES_PER_KEY = 8;

/** A random sequence of steps. Each is `INSERT`, or the number of a key to read. */
function planFor(from: number, to: number, seed: number): Int32Array {
  let size = from;
  const plan = shuffled(2 * (to - from), seed);
  for (let nth = 0; nth < plan.length; nth++) {
    plan[nth] = plan[nth] % 2 === 0 ? INSERT : size - 1 - zipfRank(uniform(nth, seed + 1), size);
    if (plan[nth] === INSERT) size++;
  }
  return plan;
}

function keyCount({ keys }: Scale): number {
  return Math.ceil(keys / 4);
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) => grid({ index: indexesAt(scale) }),
  needs: (scale) => ({
    memoryBytes: standaloneNeeds(keyCount(scale)).memoryBytes + keyCount(scale) * PLAN_BYTES_PER_KEY,
  }),

  async trial({ index }, scale) {
    const [keys, seed] = [keyCount(scale), scale.seed];
    const [setup, kind] = [dramSetupFor(keys, seed), await loadIndex(index)];
    return warmedUp(keys, (count) => {
      const fixture = new TableFixture(setup, kind);
      const figures: Record<Figure, number> = {};
      fixture.growTo(Math.ceil(count / PARTS[0] / 2));
      for (const part of PARTS) {
        const plan = planFor(fixture.size, Math.ceil(count / part), seed);
        const ns = nanosecondsEach(plan.length, (nth) =>
          plan[nth] === INSERT ? fixture.insertNext() : fixture.find(plan[nth]),
        );
        figures[`upToPart${part}`] = 1e6 / ns;
      }
      return figures;
    });
  },

  present(results, scale) {
    const throughput = (index: IndexName, part: number): number => pick(results, { index })[`upToPart${part}`];
    return {
      plots: [
        {
          title: `Half inserts and half reads of the latest keys, at ${DRAM_NS} ns a flush`,
          kind: "lines",
          x: { label: "Keys at the end", isLog: true },
          y: { label: "Operations (thousands a second)" },
          points: grid({ series: indexesAt(scale), part: PARTS }).map(({ series, part }) => ({
            series,
            x: Math.ceil(keyCount(scale) / part),
            y: throughput(series, part),
          })),
        },
      ],
      findings: [
        {
          claim: "CCEH's throughput under YCSB D, over the others'",
          paper: "ahead, by less as it grows",
          ours: ratios(baselinesAt(scale), (index) => throughput("cceh", 1) / throughput(index, 1)),
        },
        {
          claim: "With 16 times the keys, only CCEH slows down",
          paper: "its directory outgrows the cache",
          ours: `throughput: ${ratios(["cceh", ...baselinesAt(scale)], (index) => throughput(index, 1) / throughput(index, PARTS[0]))}`,
        },
      ],
    };
  },
};

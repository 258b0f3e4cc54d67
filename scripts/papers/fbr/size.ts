/** The paper's figures 9(a) and 9(d): time, by the size of a node and the kind of split. */
import { type Experiment, formatNumber, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import type { Plot } from "../harness/plots.js";
import { trajectories } from "./datasets.js";
import { CAPACITIES, fixtureNeeds, memoryFor, SPLITS, type Split, TreeFixture } from "./fixture.js";
import { queriesOver, WIDE } from "./queries.js";

interface Case {
  readonly split: Split;
}
type Operation = "insert" | "search";
type Figure = `${Operation}At${number}`;

const SEARCH_ROUNDS = 12;

function boxCount({ keys }: Scale): number {
  return Math.ceil(keys / 16);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ split: SPLITS }),
  needs: (scale) => fixtureNeeds(boxCount(scale)),

  async trial({ split }, scale) {
    const boxes = trajectories(boxCount(scale), scale.seed);
    const queries = queriesOver(boxes, boxes.count, WIDE, scale.seed);
    const memory = memoryFor(boxes.count);
    const figures: Record<Figure, number> = {};
    // The first three are the warm-up, with nodes of one and two commit words. Their results are overwritten.
    for (const capacity of [...CAPACITIES.slice(0, 3), ...CAPACITIES]) {
      const fixture = TreeFixture.empty(memory, boxes, split, capacity);
      figures[`insertAt${capacity}`] = fixture.load(0, boxes.count);
      figures[`searchAt${capacity}`] = fixture.runQueries(queries, SEARCH_ROUNDS);
      fixture.check(boxes.count);
    }
    return figures;
  },

  present(results) {
    const times = (split: Split, operation: Operation): number[] =>
      CAPACITIES.map((capacity) => pick(results, { split })[`${operation}At${capacity}`]);
    const overInPlace = (split: Split, operation: Operation): number[] =>
      times(split, operation).map((time, nth) => time / times("in place", operation)[nth]);
    const searches = times("in place", "search");
    const plot = (name: Operation, title: string): Plot => ({
      name,
      title,
      kind: "lines",
      x: { label: "Entries in a node" },
      y: { label: `Time per ${name} (µs)` },
      points: SPLITS.flatMap((series) => times(series, name).map((y, nth) => ({ series, x: CAPACITIES[nth], y }))),
    });
    return {
      plots: [
        plot("insert", "Inserting synthetic trajectories, where a flush costs nothing"),
        plot("search", "Queries that find 1.9% of the synthetic trajectories"),
      ],
      findings: [
        {
          claim: "Insert time of copy-on-write over in place, with free flushes",
          paper: "comparable; 5.1% more in traversal",
          ours: `${formatRange(overInPlace("copy-on-write", "insert"))}×`,
        },
        {
          claim: "Search time hardly depends on the split",
          paper: "no significant difference",
          ours: `${formatRange([...overInPlace("copy-on-write", "search"), ...overInPlace("logged", "search")])}× that of in place`,
        },
        {
          claim: "Entries in the node that searches fastest",
          paper: "183",
          ours: `${CAPACITIES[searches.indexOf(Math.min(...searches))]}; the slowest takes ${formatNumber(Math.max(...searches) / Math.min(...searches))}× as long`,
        },
      ],
    };
  },
};

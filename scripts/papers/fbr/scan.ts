/** The paper's figure 12(a): the tree against a linear scan, as the profiles grow in number. */
import { newBox } from "../../../indexes/fbr/box.js";
import { OwnerList } from "../../bench/boxes/bare-tree.js";
import { readBox } from "../../bench/boxes/workload.js";
import { type Experiment, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import { type Boxes, profiles } from "./datasets.js";
import { fixtureNeeds, memoryFor, PAPER_CAPACITY, TreeFixture } from "./fixture.js";
import { expectAnswer, NARROW, type Queries, queriesOver, scan, WIDE } from "./queries.js";

const METHODS = ["FBR-tree", "linear scan"] as const;
type Method = (typeof METHODS)[number];
interface Case {
  readonly method: Method;
}
type Figure = `${number}Finding${number}`;

const SELECTIVITIES: readonly number[] = [WIDE, NARROW];
const TREE_ROUNDS = 12;

function sizes({ keys }: Scale): number[] {
  return [64, 32, 16, 8].map((part) => Math.ceil(keys / part));
}

function scanAll(boxes: Boxes, queries: Queries): number {
  const [query, finds] = [newBox(boxes.dimensions), new OwnerList(boxes.count)];
  const runQuery = (nth: number): void =>
    expectAnswer(queries, nth, scan(boxes, boxes.count, readBox(queries.coordinates, nth, query), finds));
  return nanosecondsEach(queries.count, runQuery) / 1000;
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ method: METHODS }),
  needs: (scale) => fixtureNeeds(2 * Math.max(...sizes(scale))),

  async trial({ method }, scale) {
    const memory = memoryFor(Math.max(...sizes(scale)));
    const figures: Record<Figure, number> = {};
    // The first two sizes are the warm-up, and are done again.
    for (const size of [...sizes(scale).slice(0, 2), ...sizes(scale)]) {
      const boxes = profiles(size, scale.seed);
      const fixture = method === "FBR-tree" ? TreeFixture.empty(memory, boxes, "in place", PAPER_CAPACITY) : undefined;
      fixture?.load(0, size);
      for (const selectivity of SELECTIVITIES) {
        const queries = queriesOver(boxes, size, selectivity, scale.seed);
        figures[`${size}Finding${selectivity}`] = fixture?.runQueries(queries, TREE_ROUNDS) ?? scanAll(boxes, queries);
      }
    }
    return figures;
  },

  present(results, scale) {
    const time = (method: Method, size: number, selectivity: number): number =>
      pick(results, { method })[`${size}Finding${selectivity}`];
    const gains = (selectivity: number): number[] =>
      sizes(scale).map((size) => time("linear scan", size, selectivity) / time("FBR-tree", size, selectivity));
    return {
      plots: [
        {
          title: "Range queries over synthetic profiles",
          kind: "lines",
          x: { label: "Profiles", isLog: true },
          y: { label: "Time per query (µs)", isLog: true },
          points: grid({ selectivity: SELECTIVITIES, series: METHODS, x: sizes(scale) }).map(
            ({ selectivity, series, x }) => ({
              panel: `A query finds ${100 * selectivity}%`,
              series,
              x,
              y: time(series, x, selectivity),
            }),
          ),
        },
      ],
      findings: SELECTIVITIES.map((selectivity) => ({
        claim: `The tree outruns a scan, when a query finds ${100 * selectivity}%`,
        paper: "three orders of magnitude: 4.9 to 48.7 ms against 1.3 to 12.2 s",
        ours: `${formatRange(gains(selectivity))}×`,
      })),
    };
  },
};

/** The paper's figure 5(c): the latency of range queries. */
import { type Experiment, formatRange, grid, pick, type Scale } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import {
  BASELINES,
  expectValue,
  fixtureNeeds,
  INDEXES,
  type IndexName,
  itemCount,
  keyOf,
  withServer,
} from "./fixture.js";
import { PollingClient } from "./polling-client.js";

interface Case {
  readonly index: IndexName;
}
type Width = "short" | "long";
type Figure = `${Width}Ms` | `${Width}Trips`;

const WIDTHS: readonly Width[] = ["short", "long"];

/** 10,000 and 100,000 keys as in the paper, or fewer if the server has too few items. */
function keysIn(width: Width, scale: Scale): number {
  return Math.ceil(Math.min(100_000, itemCount(scale) / 2) / (width === "long" ? 1 : 10));
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ index: INDEXES }),
  needs: fixtureNeeds,

  trial: ({ index }, scale) =>
    withServer(index, "random", scale, async ({ port, poolPath }) => {
      const client = await PollingClient.open(port, poolPath);
      const sorted = Array.from({ length: itemCount(scale) }, (_, nth) => keyOf(nth, "random", scale.seed)).sort();
      const query = (first: number, count: number): [ms: number, trips: number] => {
        const keys = sorted.slice(first, first + count);
        const trips = client.network.roundTrips;
        const ns = nanosecondsEach(1, () => {
          const values = client.range(keys);
          for (let nth = 0; nth < count; nth++) expectValue(keys[nth], values[nth]);
        });
        return [ns / 1e6, client.network.roundTrips - trips];
      };
      const [short, long] = WIDTHS.map((width) => keysIn(width, scale));
      query(0, 3 * short);
      const [[shortMs, shortTrips], [longMs, longTrips]] = [query(3 * short, short), query(4 * short, long)];
      return { shortMs, shortTrips, longMs, longTrips };
    }),

  present(results, scale) {
    const gains = (name: Figure): string =>
      formatRange(BASELINES.map((index) => pick(results, { index })[name] / pick(results, { index: "canrt" })[name]));
    const points = WIDTHS.flatMap((width) =>
      results.map((each) => ({
        series: each.index,
        x: keysIn(width, scale).toLocaleString("en-US"),
        y: each[`${width}Ms`],
      })),
    );
    return {
      plots: [
        {
          title: "A range query, with no network",
          kind: "bars",
          x: { label: "Keys in the range" },
          y: { label: "Latency (ms)" },
          points,
        },
      ],
      findings: [
        { claim: "A short range is faster than by the ring", paper: "3.1×", ours: `${gains("shortMs")}×` },
        { claim: "A long range is faster than by the ring", paper: "3.71 to 3.82×", ours: `${gains("longMs")}×` },
        { claim: "A long range takes fewer round trips", paper: "no figure", ours: `${gains("longTrips")}× fewer` },
      ],
    };
  },
};

/** Not in the paper: how much faster CANRT stays when each round trip takes as long as on a network. */
import { type Experiment, formatRange, grid, pick } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import { randomUint32 } from "../harness/random.js";
import {
  BASELINES,
  expectValue,
  fixtureNeeds,
  INDEXES,
  type IndexName,
  itemCount,
  keyOf,
  valueFor,
  withServer,
} from "./fixture.js";
import { PollingClient } from "./polling-client.js";

interface Case {
  readonly index: IndexName;
}
type Operation = "read" | "write";
type Figure = `${Operation}At${number}`;

const DELAYS_MICROSECONDS: readonly number[] = [0, 1, 2, 4, 8, 16];
const OPERATIONS: readonly Operation[] = ["read", "write"];
const REQUESTS_MAX = 8000;

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ index: INDEXES }),
  needs: fixtureNeeds,

  trial: ({ index }, scale) =>
    withServer(index, "random", scale, async ({ port, poolPath }) => {
      const client = await PollingClient.open(port, poolPath);
      const calls = {
        read: (key: string): void => expectValue(key, client.get(key)),
        write: (key: string): void => client.set(key, valueFor(key)),
      };
      const count = Math.min(REQUESTS_MAX, itemCount(scale));
      const figures: Record<Figure, number> = {};
      // The first three rounds are the warm-up, and are overwritten.
      for (const [round, delay] of [0, 1, 0, ...DELAYS_MICROSECONDS].entries()) {
        client.network.delayNs = 1000 * delay;
        for (const [half, operation] of OPERATIONS.entries()) {
          const ids = Array.from({ length: count }, (_, nth) => randomUint32(nth, 2 * round + half) % itemCount(scale));
          const keys = ids.map((id) => keyOf(id, "random", scale.seed));
          figures[`${operation}At${delay}`] = nanosecondsEach(count, (nth) => calls[operation](keys[nth])) / 1000;
        }
      }
      return figures;
    }),

  present(results) {
    const gains = (name: Figure): string =>
      `${formatRange(BASELINES.map((index) => pick(results, { index })[name] / pick(results, { index: "canrt" })[name]))}×`;
    const points = OPERATIONS.flatMap((panel) =>
      results.flatMap((each) =>
        DELAYS_MICROSECONDS.map((x) => ({ panel, series: each.index, x, y: each[`${panel}At${x}`] })),
      ),
    );
    return {
      plots: [
        {
          title: "Latency with an emulated network",
          kind: "lines",
          x: { label: "Delay of a round trip (µs)" },
          y: { label: "Latency (µs)" },
          points,
        },
      ],
      findings: [
        {
          claim: "Reads are faster than by the ring, at 2 µs a round trip",
          paper: "1.19 to 1.22×",
          ours: gains("readAt2"),
        },
        { claim: "The same at 8 µs", paper: "no figure", ours: gains("readAt8") },
        {
          claim: "Writes are faster than by the ring, at 2 µs a round trip",
          paper: "1.67 to 1.72×",
          ours: gains("writeAt2"),
        },
      ],
    };
  },
};

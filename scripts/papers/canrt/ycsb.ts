/** The paper's figure 6. */
import { Crew } from "../harness/crew.js";
import { type Experiment, figure, grid, pick, span } from "../harness/experiment.js";
import { BASELINES, INDEXES, type IndexName, itemCount, rigNeeds, withServer } from "./rig.js";
import type { ClientSetup, Shift } from "./ycsb-client.js";

interface Case {
  readonly index: IndexName;
}
const READ_SHARES = { "write-only": 0, "write-heavy": 0.5, "read-heavy": 0.95, "read-only": 1 } as const;
type Mix = keyof typeof READ_SHARES;
type Figure = `${Mix}By${number}`;

const MIXES = Object.keys(READ_SHARES) as Mix[];
const CLIENT_COUNTS: readonly number[] = [1, 2, 4, 8, 16];
const SHIFT_MIN_MS = 20;
const SHIFT_MAX_MS = 1000;

function shiftOf(mix: Mix, durationMs: number): Shift {
  return { readShare: READ_SHARES[mix], endMs: Date.now() + durationMs };
}

/** Thousands of requests a second. */
async function throughput(clients: Crew<Shift, number>, count: number, shift: Shift): Promise<number> {
  const began = performance.now();
  const requests = await clients.work(Array(count).fill(shift));
  return requests.reduce((sum, each) => sum + each) / (performance.now() - began);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ index: INDEXES }),
  needs: rigNeeds,

  trial: ({ index }, scale) =>
    withServer(index, "random", scale, async ({ port, poolPath: pool }) => {
      const shiftMs = Math.min(Math.max(SHIFT_MIN_MS, scale.keys / 7000), SHIFT_MAX_MS);
      const setup: ClientSetup = { port, pool, items: itemCount(scale), seed: scale.seed };
      const size = Math.max(...CLIENT_COUNTS);
      const clients = await Crew.start<Shift, number>(new URL("ycsb-client.js", import.meta.url), size, setup);
      // Each thread compiles its own code.
      for (let nth = 0; nth < size; nth++) await clients.workAlone(nth, shiftOf("write-heavy", 1.5 * shiftMs));
      const figures = {} as Record<Figure, number>;
      for (const { mix, count } of grid({ mix: MIXES, count: CLIENT_COUNTS }))
        figures[`${mix}By${count}`] = await throughput(clients, count, shiftOf(mix, shiftMs));
      return figures;
    }),

  present(results) {
    const canrt = pick(results, { index: "canrt" });
    const gains = (mix: Mix): string =>
      `${span(BASELINES.map((index) => canrt[`${mix}By16`] / pick(results, { index })[`${mix}By16`]))}×`;
    const growth = (mix: Mix): string => `${figure(canrt[`${mix}By16`] / canrt[`${mix}By2`])}×`;
    const points = MIXES.flatMap((panel) =>
      results.flatMap((each) =>
        CLIENT_COUNTS.map((x) => ({ panel, series: each.index, x, y: each[`${panel}By${x}`] })),
      ),
    );
    return {
      plots: [
        {
          title: "Throughput under the YCSB mixes",
          kind: "lines",
          x: { label: "Clients (threads)", isLog: true },
          y: { label: "Requests (thousands a second)" },
          scalesApart: true,
          points,
        },
      ],
      findings: [
        ...MIXES.map((mix) => ({
          claim: `With 16 clients it outruns the ring: ${mix}`,
          paper: "7.44 to 11.15× over the four",
          ours: gains(mix),
        })),
        { claim: "From 2 to 16 clients it grows: write-heavy", paper: "10.88×", ours: growth("write-heavy") },
        { claim: "From 2 to 16 clients it grows: read-heavy", paper: "7.93×", ours: growth("read-heavy") },
      ],
    };
  },
};

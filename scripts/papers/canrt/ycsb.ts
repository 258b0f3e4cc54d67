/** The paper's figure 6: throughput under the YCSB workloads, by the number of clients. */

import { type Experiment, formatNumber, formatRange, grid, pick } from "../harness/experiment.js";
import { WorkerGroup } from "../harness/worker-group.js";
import { BASELINES, fixtureNeeds, INDEXES, type IndexName, itemCount, withServer } from "./fixture.js";
import type { ClientSetup, Task } from "./ycsb-client.js";

interface Case {
  readonly index: IndexName;
}
const READ_SHARES = { "write-only": 0, "write-heavy": 0.5, "read-heavy": 0.95, "read-only": 1 } as const;
type Mix = keyof typeof READ_SHARES;
type Figure = `${Mix}By${number}`;

const MIXES = Object.keys(READ_SHARES) as Mix[];
const CLIENT_COUNTS: readonly number[] = [1, 2, 4, 8, 16];
const TASK_MIN_MS = 20;
const TASK_MAX_MS = 1000;

function taskOf(mix: Mix, durationMs: number): Task {
  return { readShare: READ_SHARES[mix], endMs: Date.now() + durationMs };
}

/** Thousands of requests a second. */
async function throughput(clients: WorkerGroup<Task, number>, count: number, task: Task): Promise<number> {
  const began = performance.now();
  const requests = await clients.run(Array(count).fill(task));
  return requests.reduce((sum, each) => sum + each) / (performance.now() - began);
}

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ index: INDEXES }),
  needs: fixtureNeeds,

  trial: ({ index }, scale) =>
    withServer(index, "random", scale, async ({ port, poolPath: pool }) => {
      const taskMs = Math.min(Math.max(TASK_MIN_MS, scale.keys / 7000), TASK_MAX_MS);
      const setup: ClientSetup = { port, pool, items: itemCount(scale), seed: scale.seed };
      const size = Math.max(...CLIENT_COUNTS);
      const clients = await WorkerGroup.start<Task, number>(new URL("ycsb-client.js", import.meta.url), size, setup);
      // Warm up every thread, because V8 compiles the code separately in each.
      for (let nth = 0; nth < size; nth++) await clients.runOn(nth, taskOf("write-heavy", 1.5 * taskMs));
      const figures = {} as Record<Figure, number>;
      for (const { mix, count } of grid({ mix: MIXES, count: CLIENT_COUNTS }))
        figures[`${mix}By${count}`] = await throughput(clients, count, taskOf(mix, taskMs));
      return figures;
    }),

  present(results) {
    const canrt = pick(results, { index: "canrt" });
    const gains = (mix: Mix): string =>
      `${formatRange(BASELINES.map((index) => canrt[`${mix}By16`] / pick(results, { index })[`${mix}By16`]))}×`;
    const growth = (mix: Mix): string => `${formatNumber(canrt[`${mix}By16`] / canrt[`${mix}By2`])}×`;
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
          hasScalePerPanel: true,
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

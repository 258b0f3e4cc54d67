/** The paper's figures 5(a) and 5(b), and what each request costs in round trips and in the server's time. */
import { type Experiment, formatNumber, formatRange, grid, pick, type Result } from "../harness/experiment.js";
import { nanosecondsEach } from "../harness/measure.js";
import type { Plot } from "../harness/plots.js";
import { randomUint32 } from "../harness/random.js";
import {
  BASELINES,
  expectValue,
  fixtureNeeds,
  INDEXES,
  type IndexName,
  itemCount,
  keyOf,
  type Order,
  valueFor,
  withServer,
} from "./fixture.js";
import { PollingClient } from "./polling-client.js";

interface Case {
  readonly index: IndexName;
  readonly order: Order;
}
type Operation = "read" | "write";
type Measure = "Microseconds" | "Trips" | "ServerMicroseconds";
type Figure = `${Operation}${Measure}`;

const ORDERS: readonly Order[] = ["random", "sequential"];
const OPERATIONS: readonly Operation[] = ["read", "write"];

export const experiment: Experiment<Case, Figure> = {
  cases: () => grid({ order: ORDERS, index: INDEXES }),
  needs: fixtureNeeds,

  trial: ({ index, order }, scale) =>
    withServer(index, order, scale, async (server) => {
      const client = await PollingClient.open(server.port, server.poolPath);
      const loaded = itemCount(scale);
      const count = Math.ceil(loaded / 5);
      const keysFrom = (idOf: (nth: number) => number): string[] =>
        Array.from({ length: 2 * count }, (_, nth) => keyOf(idOf(nth), order, scale.seed));
      // The first half of the keys is the warm-up.
      const measure = (keys: readonly string[], call: (key: string) => void): number[] => {
        for (const key of keys.slice(0, count)) call(key);
        const [serverNs, trips] = [server.cpuNs(), client.network.roundTrips];
        const ns = nanosecondsEach(count, (nth) => call(keys[count + nth]));
        return [ns / 1000, (client.network.roundTrips - trips) / count, (server.cpuNs() - serverNs) / count / 1000];
      };
      const read = (key: string): void => expectValue(key, client.get(key));
      const [readMicroseconds, readTrips, readServerMicroseconds] = measure(
        keysFrom((nth) => (order === "random" ? randomUint32(nth, scale.seed) % loaded : nth)),
        read,
      );
      const fresh = keysFrom((nth) => loaded + nth);
      const [writeMicroseconds, writeTrips, writeServerMicroseconds] = measure(fresh, (key) =>
        client.set(key, valueFor(key)),
      );
      for (const key of fresh.slice(count)) read(key);
      return {
        readMicroseconds,
        readTrips,
        readServerMicroseconds,
        writeMicroseconds,
        writeTrips,
        writeServerMicroseconds,
      };
    }),

  present(results) {
    const of = (index: IndexName, order: Order): Result<Case, Figure> => pick(results, { index, order });
    const gains = (name: Figure): number[] =>
      BASELINES.map((index) => of(index, "random")[name] / of("canrt", "random")[name]);
    const slowdown = (index: IndexName, name: Figure): number =>
      of(index, "sequential")[name] / of(index, "random")[name];
    const both = (name: Figure): string =>
      `${formatNumber(of("canrt", "random")[name])}; the ring ${formatRange(BASELINES.map((index) => of(index, "random")[name]))}`;
    const plot = (name: string, title: string, label: string, measure: Measure): Plot => ({
      name,
      title,
      kind: "bars",
      x: { label: "Keys" },
      y: { label },
      points: OPERATIONS.flatMap((panel) =>
        results.map((each) => ({ panel, series: each.index, x: each.order, y: each[`${panel}${measure}`] })),
      ),
    });
    return {
      plots: [
        plot("time", "Latency of one client, with no network", "Latency (µs)", "Microseconds"),
        plot("trips", "Round trips", "Round trips per request", "Trips"),
        plot("server", "The server's processor time, polling included", "Time per request (µs)", "ServerMicroseconds"),
      ],
      findings: [
        {
          claim: "Reads are faster than by the ring",
          paper: "1.19 to 1.22×",
          ours: `${formatRange(gains("readMicroseconds"))}×`,
        },
        {
          claim: "Writes are faster than by the ring",
          paper: "1.67 to 1.72×",
          ours: `${formatRange(gains("writeMicroseconds"))}×`,
        },
        {
          claim: "Sequential keys slow its writes",
          paper: "by 7.94%",
          ours: `${formatNumber(slowdown("canrt", "writeMicroseconds"))}× the time`,
        },
        { claim: "Round trips of a read", paper: "1; the ring 1", ours: both("readTrips") },
        { claim: "Round trips of a write", paper: "about 1.5; the ring 1", ours: both("writeTrips") },
        {
          claim: "A read bypasses the server (µs of its time)",
          paper: "no figure",
          ours: both("readServerMicroseconds"),
        },
      ],
    };
  },
};

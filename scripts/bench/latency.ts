/** Benchmark: latency at half of memcached's peak throughput. */
import type { Plot } from "../papers/harness/plots.js";
import { SMALL } from "./cases.js";
import { ComparedServer } from "./compared-server.js";
import { saturate } from "./load.js";
import { CONNECTIONS, type LoadGenerator } from "./load-generator.js";
import { pace } from "./paced-load.js";
import { type BenchOptions, median, type Report, scaledSeconds, whole } from "./report.js";
import { NAMES, type ServerProcess } from "./server-process.js";
import type { Command } from "./workload.js";

const GETS_PER_SET = 9;
const MIX: readonly Command[] = ["set", ...Array<Command>(GETS_PER_SET).fill("get")];
const PEAK_TURN_SECONDS = 1;
const ROUND_SECONDS = 4;
/** The start of each round is not counted: the server has only just been woken. */
const LEAD_IN_SHARE = 0.1;
const TABLE_PERCENTILES: readonly number[] = [50, 99, 99.9, 100];
const PLOT_PERCENTILES: readonly number[] = [50, 75, 90, 95, 99, 99.5, 99.9, 99.95, 99.99, 100];

interface Side {
  readonly server: ServerProcess;
  readonly generator: LoadGenerator;
}

function percentileOf(sorted: Float64Array, percentile: number): number {
  return sorted[Math.ceil((sorted.length * percentile) / 100) - 1];
}

function labelOf(percentile: number): string {
  return percentile === 100 ? "max" : `p${percentile}`;
}

/**
 * Gives each side's results. The server that waits for its turn is stopped, or its background work would take the
 * processor that they share, and show in the other's tail.
 */
function takeTurns<Result>(
  sides: readonly Side[],
  turns: number,
  work: (generator: LoadGenerator) => Result,
): Result[][] {
  const results: Result[][] = sides.map(() => []);
  for (const { server } of sides) server.suspend();
  for (let turn = 0; turn < turns; turn++) {
    for (const [side, { server, generator }] of sides.entries()) {
      server.resume();
      results[side].push(work(generator));
      server.suspend();
    }
  }
  return results;
}

/** In microseconds, sorted. */
function latenciesOf(generator: LoadGenerator, perSecond: number, count: number): Float64Array {
  const latencies = new Float64Array(count + Math.ceil(count * LEAD_IN_SHARE));
  pace(generator, perSecond, latencies);
  return latencies.subarray(-count).sort();
}

function pooled(rounds: readonly Float64Array[]): Float64Array {
  const all = new Float64Array(rounds.length * rounds[0].length);
  for (const [nth, round] of rounds.entries()) all.set(round, nth * round.length);
  return all.sort();
}

export async function latency(options: BenchOptions): Promise<Report> {
  const sides: Side[] = [];
  for (const compared of await ComparedServer.pair(SMALL, options)) {
    await compared.preload();
    sides.push({ server: compared.server, generator: await compared.open({ command: MIX, depth: 1 }) });
  }
  const peakTurn = { seconds: scaledSeconds(PEAK_TURN_SECONDS, options) };
  const peaks = takeTurns(sides, 1 + options.turns, (generator) => saturate(generator, peakTurn)).map((runs) =>
    median(runs.slice(1).map(({ requests, seconds }) => requests / seconds)),
  );
  const perSecond = peaks[NAMES.indexOf("memcached")] / 2;
  const count = Math.ceil(perSecond * scaledSeconds(ROUND_SECONDS, options));
  // The first turn of each kind only warms up the servers and the load.
  const results = takeTurns(sides, 1 + options.turns, (generator) => latenciesOf(generator, perSecond, count)).map(
    ([, ...rounds], side) => ({ name: NAMES[side], rounds, all: pooled(rounds) }),
  );
  for (const { server, generator } of sides) {
    generator.close();
    await server.dispose();
  }

  const rows = results.map(({ name, rounds, all }, side) => [
    name,
    whole(peaks[side]),
    ...TABLE_PERCENTILES.map((percentile) => whole(percentileOf(all, percentile))),
    rounds.map((round) => whole(percentileOf(round, 99.9))).join("; "),
  ]);
  const plot: Plot = {
    title: `Latency at ${whole(perSecond)} requests a second, half of memcached's peak`,
    kind: "lines",
    x: { label: "Percentile" },
    y: { label: "From when the request was due (µs)", isLog: true },
    points: results.flatMap(({ name, all }) =>
      PLOT_PERCENTILES.map((percentile) => ({
        series: name,
        x: labelOf(percentile),
        y: percentileOf(all, percentile),
      })),
    ),
  };
  const method = [
    `${whole(perSecond)} requests a second, evenly spaced: ${GETS_PER_SET} gets to a set, unpipelined, on ${CONNECTIONS} connections.`,
    `One thread and ${whole(options.keys)} items of 32 bytes. Microseconds from when each request was due, over all of`,
    `${options.turns} rounds of ${whole(count)} requests.`,
  ].join("\n");
  const heading = ["Server", "Peak req/s", ...TABLE_PERCENTILES.map(labelOf), "p99.9 of each round"];
  return { method, rows: [heading, ...rows], plot };
}

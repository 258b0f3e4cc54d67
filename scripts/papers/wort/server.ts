/** The paper's figure 11: the whole server under the load of mc-benchmark. */
import { MIB } from "../../../base/units.js";
import { generate, type Load, requireLoadGenerator } from "../../bench/load.js";
import { ServerProcess } from "../../bench/server-process.js";
import { type Experiment, formatRange, grid, isTiny, type Result, type Scale } from "../harness/experiment.js";
import type { Plot } from "../harness/plots.js";
import { randomUint32 } from "../harness/random.js";
import { ALL_TREES, type OfIndex, RADIX_TREES, ratios, shareOf } from "./trees.js";

interface Case extends OfIndex {
  /** The latency that is added to both reads and writes. */
  readonly addedNs: number;
}
type Command = "set" | "get";
type Measure = "Microseconds" | "ServerMicroseconds";
type Figure = `${Command}${Measure}`;
type Each = Result<Case, Figure>;

const COMMANDS: readonly Command[] = ["set", "get"];
/** The paper leaves NVTree out here. */
const PAPERS_BASELINES: readonly string[] = ["wbtree", "fptree"];
/** The paper's DRAM takes 100 ns, and its slow memory 300. */
const ADDED_NS = 200;
/** mc-benchmark's keys, with twelve digits. A value repeats its key, so that a wrong one is noticed. */
const ITEMS = { keyPrefix: "foo_rand", valueBytes: 20 };
/** Shares of `--keys`: the items that are stored beforehand, and the timed requests of each command. */
const STORED_SHARE = 0.05;
const TIMED_SHARE = 0.02;
const BATCH_REQUESTS = 32;
const ITEMS_PER_MIB = 6000;
const PROCESSES_MIB = 400;

function poolMib({ keys }: Scale): number {
  return 16 + Math.ceil((keys * (STORED_SHARE + 2 * TIMED_SHARE)) / ITEMS_PER_MIB);
}

function start({ index, addedNs }: Case, scale: Scale): Promise<ServerProcess> {
  const latencies = ["--pm-read-latency", "--pm-write-latency"].flatMap((flag) => [flag, String(addedNs)]);
  const flags = ["-t", "1", "-m", String(poolMib(scale)), "-M"];
  return ServerProcess.start({ name: "stillcached", flags, ourFlags: ["--index", index, ...latencies] });
}

/** Microseconds per request: the elapsed time, and the server's processor time. */
async function measure(server: ServerProcess, load: Pick<Load, "command" | "requests" | "idOf">): Promise<number[]> {
  const beforeNs = server.cpuNs();
  const { requests, seconds } = await generate(server.port, { ...ITEMS, depth: 1, ...load });
  return [(1e6 * seconds) / requests, (server.cpuNs() - beforeNs) / 1000 / requests];
}

/** How much of a B-tree's time the radix trees save, at each latency in turn. */
function savings(results: readonly Each[], index: string, command: Command): string {
  const saved = (addedNs: number): number[] =>
    ratios(
      results.filter((each) => each.addedNs === addedNs),
      RADIX_TREES,
      [index],
      (each) => each[`${command}Microseconds`],
    ).map((ratio) => Math.round(100 * (1 - ratio)));
  return [...new Set(results.map((each) => each.addedNs))]
    .map((addedNs) => `${formatRange(saved(addedNs))}%`)
    .join(", ");
}

function plot(results: readonly Each[], name: string, title: string, measure: Measure): Plot {
  return {
    name,
    title,
    kind: "bars",
    x: { label: "Added read and write latency (ns)" },
    y: { label: "Time per request (µs)" },
    points: COMMANDS.flatMap((panel) =>
      results.map((each) => ({ panel, series: each.index, x: each.addedNs, y: each[`${panel}${measure}`] })),
    ),
  };
}

export const experiment: Experiment<Case, Figure> = {
  cases: (scale) =>
    isTiny(scale)
      ? grid({ addedNs: [ADDED_NS], index: ["wort", ...PAPERS_BASELINES] })
      : grid({ addedNs: [0, ADDED_NS], index: ALL_TREES }),
  needs(scale) {
    const diskBytes = poolMib(scale) * MIB;
    return { diskBytes, memoryBytes: diskBytes + PROCESSES_MIB * MIB };
  },

  async trial(given, scale) {
    await requireLoadGenerator();
    const server = await start(given, scale);
    const [stored, requests] = [STORED_SHARE, TIMED_SHARE].map((share) => shareOf(scale, share));
    const storedId = (nth: number): number => randomUint32(nth % stored, scale.seed);
    await generate(server.port, { ...ITEMS, command: "set", depth: BATCH_REQUESTS, requests: stored, idOf: storedId });
    // A set adds a new key, and a get finds one that was stored beforehand.
    let next = stored;
    const sets = { command: "set", idOf: (): number => randomUint32(next++, scale.seed) } as const;
    const gets = { command: "get", idOf: (): number => storedId(randomUint32(next++, ~scale.seed)) } as const;
    for (const load of [sets, gets]) await measure(server, { ...load, requests: Math.ceil(requests / 4) });
    const [setMicroseconds, setServerMicroseconds] = await measure(server, { ...sets, requests });
    const [getMicroseconds, getServerMicroseconds] = await measure(server, { ...gets, requests });
    await server.dispose();
    return { setMicroseconds, setServerMicroseconds, getMicroseconds, getServerMicroseconds };
  },

  present: (results) => ({
    plots: [
      plot(results, "time", "The server under 50 connections: elapsed time", "Microseconds"),
      plot(results, "processor", "The server under 50 connections: its processor's time", "ServerMicroseconds"),
    ],
    findings: [
      {
        claim: "Radix trees save time on a `set`, in DRAM and in slow memory",
        paper: "about 50%",
        ours: PAPERS_BASELINES.map((index) => `of ${index}'s ${savings(results, index, "set")}`).join("; "),
      },
      {
        claim: "They save some of `wbtree`'s time on a `get`",
        paper: "41%, 60%",
        ours: savings(results, "wbtree", "get"),
      },
      {
        claim: "They save some of `fptree`'s time on a `get`",
        paper: "31%, 51%",
        ours: savings(results, "fptree", "get"),
      },
    ],
  }),
};

import { Contender, NAMES } from "./contender.js";
import { CONNECTIONS, fill, generate, type Load } from "./load.js";
import { type BenchOptions, median, percent, type Report, whole } from "./report.js";
import { scramble } from "./workload.js";

/** The shares are of `--keys`: how many keys there are, and how many requests make a turn. */
const VALUE_SIZES = [
  {
    valueBytes: 32,
    keyShare: 1,
    turnShareByDepth: new Map([
      [32, 1],
      [1, 0.1],
    ]),
  },
  { valueBytes: 100_000, keyShare: 0.001, turnShareByDepth: new Map([[1, 0.01]]) },
];
const SCALE_MAX = 1_000_000;

interface Turn {
  readonly ns: number;
  readonly perSecond: number;
  /** The share of the time that the server was on its processor. Well below 1, the load was the bottleneck. */
  readonly busy: number;
}

async function takeTurn(server: Contender, load: Load): Promise<Turn> {
  const before = server.cpuNs();
  const { requests, seconds } = await generate(server.port, load);
  const ns = server.cpuNs() - before;
  return { ns: ns / requests, perSecond: requests / seconds, busy: Math.min(1, ns / seconds / 1e9) };
}

/** The servers take turns, so that both see the machine in the same mood. */
async function compare(servers: Contender[], load: Omit<Load, "idOf">, keys: number, turns: number): Promise<string[]> {
  const results: Turn[][] = servers.map(() => []);
  for (let turn = 0; turn < turns; turn++) {
    const idOf = (nth: number): number => scramble(nth, turn) % keys;
    for (const [side, server] of servers.entries()) results[side].push(await takeTurn(server, { ...load, idOf }));
  }
  const both = (figure: keyof Turn): number[] => results.map((side) => median(side.map((turn) => turn[figure])));
  const [ours, theirs] = both("ns");
  return [
    `${load.command} ${whole(load.valueBytes)} B, ${load.depth === 1 ? "one at a time" : `${load.depth} pipelined`}`,
    ...[ours, theirs].map(whole),
    (theirs / ours).toFixed(2),
    ...both("perSecond").map(whole),
    both("busy")
      .map((busy) => percent(busy))
      .join(", "),
  ];
}

/** Processor time for a request. */
export async function requests({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const rows = [["Request", "Our ns", "memcached's ns", "Ratio", "Our req/s", "memcached's req/s", "Servers busy"]];
  for (const { valueBytes, keyShare, turnShareByDepth } of VALUE_SIZES) {
    const count = Math.ceil(keys * keyShare);
    const flags = ["-t", "1", "-m", String(64 + Math.ceil((count * (valueBytes + 100)) / 2 ** 19))];
    const servers = await Promise.all(NAMES.map((name) => Contender.start({ name, flags, ourFlags })));
    for (const server of servers) await fill(server.port, count, valueBytes);
    for (const [depth, turnShare] of turnShareByDepth) {
      for (const command of depth > 1 ? (["set", "get", "ms", "mg"] as const) : (["set", "get"] as const)) {
        const requests = turnShare * Math.min(keys, SCALE_MAX);
        rows.push(await compare(servers, { command, depth, valueBytes, requests }, count, turns));
      }
    }
    for (const server of servers) await server.dispose();
  }
  const method = `One thread each, ${CONNECTIONS} connections, ${whole(keys)} keys of 16 bytes (a thousandth of that for large values), median of ${turns} turns.`;
  return { method, rows };
}

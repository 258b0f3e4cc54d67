import { Contender, NAMES } from "./contender.js";
import { CONNECTIONS, fill, generate, type Load } from "./load.js";
import { type BenchOptions, median, percent, type Report, whole } from "./report.js";
import { scramble } from "./workload.js";

const CASES = [
  { command: "set", depth: 32, share: 1 },
  { command: "get", depth: 32, share: 1 },
  { command: "set", depth: 1, share: 0.1 },
  { command: "get", depth: 1, share: 0.1 },
] as const;
const REQUESTS_MAX = 1_000_000;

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

/** Processor time for a request. The servers take turns, so that both see the machine in the same mood. */
export async function requests({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const flags = ["-t", "1", "-m", String(64 + Math.ceil(keys / 4000))];
  const servers = await Promise.all(NAMES.map((name) => Contender.start({ name, flags, ourFlags })));
  for (const server of servers) await fill(server.port, keys);

  const rows = [["Request", "Our ns", "memcached's ns", "Ratio", "Our req/s", "memcached's req/s", "Servers busy"]];
  for (const { command, depth, share } of CASES) {
    const results: Turn[][] = servers.map(() => []);
    for (let turn = 0; turn < turns; turn++) {
      const idOf = (nth: number): number => scramble(nth, rows.length * 1000 + turn) % keys;
      const load = { command, depth, requests: share * Math.min(keys, REQUESTS_MAX), idOf };
      for (const [side, server] of servers.entries()) results[side].push(await takeTurn(server, load));
    }
    const both = (figure: keyof Turn): number[] => results.map((side) => median(side.map((turn) => turn[figure])));
    const [ours, theirs] = both("ns");
    rows.push([
      `${command}, ${depth === 1 ? "one at a time" : `${depth} pipelined`}`,
      ...[ours, theirs].map(whole),
      (theirs / ours).toFixed(2),
      ...both("perSecond").map(whole),
      both("busy")
        .map((busy) => percent(busy))
        .join(", "),
    ]);
  }
  for (const server of servers) await server.dispose();
  const method = `One thread each, ${CONNECTIONS} connections, ${whole(keys)} keys of 16 bytes, 32-byte values, median of ${turns} turns.`;
  return { method, rows };
}

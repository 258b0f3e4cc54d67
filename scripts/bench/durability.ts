/**
 * Benchmark: writes that are synced before they are acknowledged, compared with Redis doing the same on the same disk.
 */
import { spawnSync } from "node:child_process";
import { generate } from "./load.js";
import { CONNECTIONS } from "./load-generator.js";
import { type BenchOptions, median, type Report, whole } from "./report.js";
import { ServerProcess } from "./server-process.js";
import { scramble } from "./workload.js";

const REDIS_FLAGS: readonly string[] = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""];

export async function durability({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  if (spawnSync("redis-server", ["--version"]).status !== 0)
    return { method: "Skipped.", rows: [["redis-server is not installed"]] };
  const servers = [
    await ServerProcess.start({
      name: "stillcached",
      flags: ["-t", "1", "-m", "256", "--durability", "power"],
      ourFlags,
    }),
    await ServerProcess.start({ name: "redis-server", flags: REDIS_FLAGS, ourFlags }),
  ];
  const rows = [["Sets of 32 B", "Ours, a second", "Redis's", "Ratio"]];
  for (const depth of [1, 32]) {
    const rates: number[][] = [[], []];
    for (let turn = 0; turn < turns; turn++) {
      for (const [side, { port }] of servers.entries()) {
        const load = {
          depth,
          valueBytes: 32,
          requests: (keys / 10) * Math.min(depth, 4),
          idOf: (nth: number): number => scramble(nth, turn) % keys,
        };
        const { requests, seconds } = await generate(port, { ...load, command: side === 0 ? "set" : "redis set" });
        rates[side].push(requests / seconds);
      }
    }
    const [ours, theirs] = rates.map(median);
    rows.push([
      depth === 1 ? "one at a time" : `${depth} pipelined`,
      whole(ours),
      whole(theirs),
      (ours / theirs).toFixed(2),
    ]);
  }
  for (const server of servers) await server.dispose();
  return {
    method: `--durability power and appendfsync always. One core each, ${CONNECTIONS} connections, median of ${turns} turns.`,
    rows,
  };
}

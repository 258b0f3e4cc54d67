/** Benchmark: the client with direct access to the pool, compared with the same client over TCP. */
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { Timings } from "./direct/trial.js";
import { fill } from "./load.js";
import { type BenchOptions, type Report, whole } from "./report.js";
import { ServerProcess } from "./server-process.js";

const TRIAL: string = fileURLToPath(new URL("direct/trial.js", import.meta.url));

export async function direct({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const rows = [["Index", "Keys", "getSync, ns", "get", "get by TCP", "TCP ÷ getSync", "set", "set by TCP"]];
  for (const index of ["wort", "canrt"]) {
    for (const count of [Math.ceil(keys / 10), keys]) {
      const flags = ["-t", "1", "-m", String(64 + Math.ceil(count / 8000)), "--index", index];
      const server = await ServerProcess.start({ name: "stillcached", flags, ourFlags });
      await fill(server.port, count);
      const args = [TRIAL, server.poolPath, ...[server.port, count, turns].map(String)];
      const { getSync, get, tcpGet, set, tcpSet }: Timings = JSON.parse(
        (await promisify(execFile)(process.execPath, args)).stdout,
      );
      rows.push([
        index,
        ...[count, getSync, get, tcpGet].map(whole),
        (tcpGet / getSync).toFixed(1),
        whole(set),
        whole(tcpSet),
      ]);
      await server.dispose();
    }
  }
  const method = `One call at a time, on random keys of 16 bytes with values of 32. Server and client have a core each; median of ${turns} turns.`;
  return { method, rows };
}

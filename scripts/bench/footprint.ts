/**
 * Benchmark: the memory and processor time of the process itself. memcached's items are in its anonymous memory, so its
 * `-m` is subtracted.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "./client.js";
import { type BenchOptions, percent, type Report, whole } from "./report.js";
import { freePort, NAMES, ServerProcess } from "./server-process.js";

import { keyOf } from "./workload.js";

const KEYS_PER_CONNECTION = 1000;
const IDLE_MS = 10_000;
const SHORT_CONNECTIONS_MAX = 5000;

/** With `noreply`, because memcached on several threads refuses some writes while it evicts. */
async function overfill(server: ServerProcess, keys: number): Promise<void> {
  for (let first = 0; first < keys; first += KEYS_PER_CONNECTION) {
    const client = await Client.connect(server.port);
    const batch = Array.from({ length: KEYS_PER_CONNECTION }, (_, nth) => keyOf(first + nth));
    client.setAll(batch.map((key) => [key, 32]));
    await client.getAll(batch);
    client.close();
  }
}

async function nsPerShortConnection(server: ServerProcess, count: number): Promise<number> {
  const before = server.cpuNs();
  for (let nth = 0; nth < count; nth++) {
    const client = await Client.connect(server.port);
    await client.getAll(["absent"]);
    client.close();
  }
  return (server.cpuNs() - before) / count;
}

export async function footprint({ keys, ourFlags }: BenchOptions): Promise<Report> {
  const columns: string[][] = [];
  for (const name of NAMES) {
    const withHttp = [...ourFlags, "--http-port", String(await freePort())];
    const server = await ServerProcess.start({ name, flags: ["-t", "4", "-m", "64"], ourFlags: withHttp });
    await overfill(server, keys);
    const { anonymous, programFiles } = server.residentKib();
    const connectionNs = await nsPerShortConnection(server, Math.min(keys, SHORT_CONNECTIONS_MAX));
    const idleMs = Math.min(IDLE_MS, keys / 10);
    // V8 collects garbage once after the load ends, which is not the cost of idling.
    await sleep(2 * idleMs);
    const before = server.cpuNs();
    await sleep(idleMs);
    const idleShare = (server.cpuNs() - before) / 1e6 / idleMs;
    const ownMib = Math.max(0, anonymous / 1024 - (name === "memcached" ? 64 : 0));
    columns.push([whole(ownMib), whole(programFiles / 1024), percent(idleShare, 2), whole(connectionNs / 1000)]);
    await server.dispose();
  }
  const titles = [
    "Memory beyond mapped files and items, MiB",
    "Program files mapped, MiB",
    "One core, when idle",
    "Connect, get and close, µs of processor",
  ];
  return {
    method: "Four threads and a full cache of 64 MiB, after load; ours with HTTP on.",
    rows: [
      ["The process", "Ours", "memcached's"],
      ...titles.map((title, row) => [title, ...columns.map((column) => column[row])]),
    ],
  };
}

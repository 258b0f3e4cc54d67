/** Benchmark: the memory that idle and stalled clients cost the server. */
import { once } from "node:events";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, connect } from "./client.js";
import { type BenchOptions, type Report, whole } from "./report.js";
import { NAMES, ServerProcess } from "./server-process.js";

const CONNECTIONS_MAX = 10_000;
const VALUE_BYTES = 1_000_000;
const SENT_BYTES = 600_000;
const WATCH_MS = 3000;

async function open(server: ServerProcess, count: number): Promise<Socket[]> {
  const sockets: Socket[] = [];
  while (sockets.length < count) sockets.push((await connect(server.port)).on("error", () => {}));
  return sockets;
}

async function kibPerIdleConnection(server: ServerProcess, count: number): Promise<number> {
  const before = server.residentKib().anonymous;
  const sockets = await open(server, count);
  for (const socket of sockets) socket.write("get absent\r\n");
  await Promise.all(sockets.map((socket) => once(socket, "data")));
  const after = server.residentKib().anonymous;
  for (const socket of sockets) socket.destroy();
  return (after - before) / count;
}

/** Another client stores and fetches a large value throughout. */
async function underStalls(server: ServerProcess, count: number): Promise<string[]> {
  const bystander = await Client.connect(server.port);
  await bystander.getAll(["absent"]);
  const before = server.residentKib().anonymous;
  const sockets = await open(server, count);
  const part = Buffer.alloc(SENT_BYTES, "v");
  for (const [nth, socket] of sockets.entries()) {
    socket.write(`set stalled:${nth} 0 0 ${VALUE_BYTES}\r\n`);
    socket.write(part);
  }
  const seen = { peakKib: 0, slowestMs: 0, tries: 0, stored: 0 };
  for (const end = performance.now() + Math.min(WATCH_MS, 10 * count); performance.now() < end; await sleep(20)) {
    const began = performance.now();
    bystander.setAll([["large", VALUE_BYTES]]);
    seen.stored += (await bystander.getAll(["large"])).size;
    seen.tries++;
    seen.slowestMs = Math.max(seen.slowestMs, performance.now() - began);
    seen.peakKib = Math.max(seen.peakKib, server.residentKib().anonymous - before);
  }
  for (const socket of sockets) socket.destroy();
  bystander.close();
  return [whole(seen.peakKib / 1024), `${seen.stored} of ${seen.tries}`, whole(seen.slowestMs)];
}

export async function connections({ keys, ourFlags }: BenchOptions): Promise<Report> {
  const idle = Math.min(CONNECTIONS_MAX, keys / 10);
  const stalled = Math.ceil(idle / 10);
  const columns: string[][] = [];
  for (const name of NAMES) {
    const server = await ServerProcess.start({
      name,
      flags: ["-t", "2", "-m", "64", "-c", String(idle + stalled + 100)],
      ourFlags,
    });
    columns.push([(await kibPerIdleConnection(server, idle)).toFixed(1), ...(await underStalls(server, stalled))]);
    await server.dispose();
  }
  const titles = [
    `Each of ${whole(idle)} idle connections, KiB`,
    `${whole(stalled)} clients stalled within 1 MB values, MiB at most`,
    "Meanwhile, another client's 1 MB values stored",
    "Its slowest set and get, ms",
  ];
  return {
    method:
      "Two threads and 64 MiB. Memory is the growth of what no file backs; the kernel's socket buffers are left out.",
    rows: [
      ["Connections", "Ours", "memcached's"],
      ...titles.map((title, row) => [title, ...columns.map((column) => column[row])]),
    ],
  };
}

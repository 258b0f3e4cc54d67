/** Benchmark: whether a scan's cost depends only on its matches, and whether a large deletion delays other clients. */
import { once } from "node:events";
import type { Socket } from "node:net";
import { invariant } from "../../base/errors.js";
import { connect } from "./client.js";
import { fill } from "./load.js";
import { type BenchOptions, median, type Report, whole } from "./report.js";
import { ServerProcess } from "./server-process.js";

const MATCHES = 100;
const SCANS = 2000;
const KEYS_PER_WRITE = 10_000;

/** The reply's last chunk ends in `ending`. Returns the reply, and how many milliseconds it took. */
async function timed(socket: Socket, request: string, ending: RegExp): Promise<[reply: string, ms: number]> {
  const began = performance.now();
  let reply = "";
  socket.write(request);
  while (!ending.test(reply)) reply += (await once(socket, "data"))[0];
  return [reply, performance.now() - began];
}

async function store(socket: Socket, prefix: string, count: number): Promise<void> {
  for (let first = 0; first < count; first += KEYS_PER_WRITE) {
    const sets = Array.from(
      { length: Math.min(KEYS_PER_WRITE, count - first) },
      (_, nth) => `ms ${prefix}${first + nth} 1 q\r\nv\r\n`,
    );
    await timed(socket, `${sets.join("")}mn\r\n`, /MN\r\n$/);
  }
}

async function microsecondsPerScan(socket: Socket, scans: number): Promise<number> {
  const times: number[] = [];
  while (times.length < scans) {
    const [reply, ms] = await timed(socket, "scan prefix=key:5000x limit=1000\r\n", /(END|NEXT \S+)\r\n$/);
    invariant(reply.split("KEY").length === MATCHES + 1, "a scan missed keys: this needs an ordered index");
    times.push(1000 * ms);
  }
  return median(times);
}

/** One of the bystanders shares the deleter's thread, and the other contends for the lock. */
async function slowestDuringDeletion(
  server: ServerProcess,
  deleter: Socket,
  count: number,
): Promise<[deletionMs: number, slowestMs: number]> {
  const bystanders = [await connect(server.port), await connect(server.port)];
  await store(deleter, "doomed:", count);
  let isDone = false;
  let slowestMs = 0;
  const watching = bystanders.map(async (socket) => {
    while (!isDone) slowestMs = Math.max((await timed(socket, "ms other 1\r\nv\r\n", /\n$/))[1], slowestMs);
    socket.destroy();
  });
  const [reply, ms] = await timed(deleter, "delete_prefix doomed:\r\n", /\n$/);
  isDone = true;
  await Promise.all(watching);
  invariant(reply === `DELETED ${count}\r\n`, "delete_prefix missed keys");
  return [ms, slowestMs];
}

export async function ranges({ keys, ourFlags }: BenchOptions): Promise<Report> {
  const rows = [
    [
      "Items",
      `Scan of ${MATCHES} matches, µs`,
      `Deleting ${whole(keys)} more, ms`,
      "Slowest other write meanwhile, ms",
    ],
  ];
  for (const count of [Math.ceil(keys / 10), 10 * keys]) {
    const flags = ["-t", "2", "-m", String(64 + Math.ceil((count + keys) / 8000))];
    const server = await ServerProcess.start({ name: "stillcached", flags, ourFlags, cpus: "0,1" });
    await fill(server.port, count);
    const socket = await connect(server.port);
    await store(socket, "key:5000x", MATCHES);
    const scanMicroseconds = await microsecondsPerScan(socket, Math.min(SCANS, keys / 10));
    const [deletionMs, slowestMs] = await slowestDuringDeletion(server, socket, keys);
    rows.push([whole(count), whole(scanMicroseconds), whole(deletionMs), slowestMs.toFixed(1)]);
    socket.destroy();
    await server.dispose();
  }
  return { method: "Two threads, and one request at a time from each of three clients. Times are the client's.", rows };
}

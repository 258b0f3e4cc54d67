/**
 * Benchmark: the time from starting the process after `kill -9` to the answer to a `get`, and the share of keys that
 * hit.
 */
import { COORDINATES, clusteredBoxes } from "./boxes/workload.js";
import { Client } from "./client.js";
import { fill } from "./load.js";
import { type BenchOptions, median, percent, type Report, whole } from "./report.js";
import { LOAD_CPU, type Name, SERVER_CPU, ServerProcess } from "./server-process.js";
import { keyOf } from "./workload.js";

const SAMPLE_KEYS = 100;
const BOXES_PER_BATCH = 10_000;

export async function restart({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const rows = [["Server", "Items", "First answer, ms", "Items found"]];
  const cases: [Name, items: number, areBoxed?: boolean][] = [
    ["stillcached", Math.ceil(keys / 100)],
    ["stillcached", 10 * keys],
    ["stillcached", keys, true],
    ["memcached", Math.ceil(keys / 100)],
  ];
  for (const [name, items, areBoxed] of cases) {
    const flags = ["-m", String(64 + Math.ceil(items / (areBoxed ? 4000 : 8000)))];
    const server = await ServerProcess.start({ name, flags, ourFlags, cpus: `${SERVER_CPU},${LOAD_CPU}` });
    await fill(server.port, items);
    if (areBoxed) await giveBoxes(server.port, items);
    const sample = Array.from({ length: SAMPLE_KEYS }, (_, nth) => keyOf(Math.floor((nth * items) / SAMPLE_KEYS)));
    const times: number[] = [];
    let found = 0;
    while (times.length < turns) {
      await server.kill();
      const began = performance.now();
      const client = await server.launch();
      found += (await client.getAll(sample)).size;
      times.push(performance.now() - began);
      client.close();
    }
    const held = `${whole(items)}${areBoxed ? " with boxes" : ""}`;
    rows.push([name, held, whole(median(times)), percent(found / turns / new Set(sample).size)]);
    await server.dispose();
  }
  return { method: `After kill -9, with default threads and no HTTP; median of ${turns} restarts.`, rows };
}

async function giveBoxes(port: number, items: number): Promise<void> {
  const boxes = clusteredBoxes(items);
  const client = await Client.connect(port);
  for (let first = 0; first < items; first += BOXES_PER_BATCH) {
    const batch = Array.from({ length: Math.min(BOXES_PER_BATCH, items - first) }, (_, nth) => first + nth);
    client.setBoxes(batch.map((nth) => [keyOf(nth), boxes.subarray(nth * COORDINATES, (nth + 1) * COORDINATES)]));
    await client.getAll([keyOf(first)]);
  }
  client.close();
}

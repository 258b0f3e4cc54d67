/**
 * Benchmark: how much each server holds with the same `-m`. memcached's hash table is outside its limit, and our index
 * is inside ours.
 */
import { Client } from "./client.js";
import { type BenchOptions, percent, type Report, whole } from "./report.js";
import { NAMES, ServerProcess } from "./server-process.js";
import { keyOf, scramble } from "./workload.js";

const BATCH_KEYS = 250;

/** Calls `work` on the ids from 0 up to `count`, a batch at a time, and sums what it returns. */
async function sumOverBatches(count: number, work: (ids: number[]) => Promise<number>): Promise<number> {
  let sum = 0;
  for (let first = 0; first < count; first += BATCH_KEYS) {
    sum += await work(Array.from({ length: Math.min(BATCH_KEYS, count - first) }, (_, nth) => first + nth));
  }
  return sum;
}

/** Writes `count` items of one size, and returns how many of them are there afterwards. */
async function held(client: Client, firstId: number, count: number, bytes: number): Promise<number> {
  const keysOf = (ids: number[]): string[] => ids.map((id) => keyOf(firstId + id));
  await sumOverBatches(count, async (ids) => {
    client.setAll(keysOf(ids).map((key) => [key, bytes]));
    return (await client.getAll(["barrier"])).size;
  });
  return sumOverBatches(count, async (ids) => (await client.getAll(keysOf(ids))).size);
}

/** Reads keys whose popularity falls as 1/rank, and stores each miss. The first half only warms the cache. */
async function missRatio(client: Client, keys: number): Promise<number> {
  const missesIn = (seed: number): Promise<number> =>
    sumOverBatches(keys, async (draws) => {
      const ranks = draws.map((draw) => Math.floor((10 * keys) ** (scramble(draw, seed) / 2 ** 32)));
      const found = await client.getAll(ranks.map(keyOf));
      const missed = [...new Set(ranks)].filter((rank) => !found.has(keyOf(rank)));
      client.setAll(missed.map((rank) => [keyOf(rank), 50 + (scramble(rank, 9) % 900)]));
      return missed.length;
    });
  await missesIn(1);
  return (await missesIn(2)) / keys;
}

export async function capacity({ keys, ourFlags }: BenchOptions): Promise<Report> {
  const measures: [string, (client: Client) => Promise<number>, (figure: number) => string][] = [
    ["Items held, 32-byte values", (client) => held(client, 0, keys, 32), whole],
    ["Items held, 1 KB values", (client) => held(client, 0, keys / 10, 1000), whole],
    ["Items held, 100 KB values", (client) => held(client, 0, keys / 1000, 100_000), whole],
    [
      "10 KB items kept, of 2,000 written to a cache full of small ones",
      async (client) => (await held(client, 0, keys, 32)) && held(client, keys, 2000, 10_000),
      whole,
    ],
    [
      "Misses on a Zipf load, values of 50 to 950 bytes",
      (client) => missRatio(client, keys),
      (ratio) => percent(ratio, 1),
    ],
  ];
  const rows = [["In 64 MiB", "Ours", "memcached's", "Ratio"]];
  for (const [title, measure, format] of measures) {
    const figures: number[] = [];
    for (const name of NAMES) {
      const server = await ServerProcess.start({ name, flags: ["-t", "1", "-m", "64"], ourFlags });
      const client = await Client.connect(server.port);
      figures.push(await measure(client));
      client.close();
      await server.dispose();
    }
    rows.push([title, ...figures.map(format), (figures[0] / figures[1]).toFixed(2)]);
  }
  return { method: "Keys of 16 bytes, twelve of them random digits.", rows };
}

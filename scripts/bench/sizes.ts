/**
 * Benchmark: the hits of a cache whose items differ in size. Keeping small items first wins requests and loses bytes, so
 * it gives both ratios.
 */
import type { Length } from "../../base/units.js";
import { Client } from "./client.js";
import { type BenchOptions, percent, type Report, whole } from "./report.js";
import { NAMES, ServerProcess } from "./server-process.js";
import { keyOf, scramble } from "./workload.js";

const BATCH_KEYS = 50;
const GETS_PER_ITEM = 3;
const ZIPF_EXPONENT = 0.9;
const VALUE_MAX_BYTES: Length = 1_000_000;

const enum Seed {
  rank = 1,
  size,
  angle,
}

/** Above 0 and below 1. */
function fraction(nth: number, seed: Seed): number {
  return (scramble(nth, seed) + 0.5) / 2 ** 32;
}

/** A standard normal number, by the Box-Muller transform. */
function normal(id: number): number {
  return Math.sqrt(-2 * Math.log(fraction(id, Seed.size))) * Math.cos(2 * Math.PI * fraction(id, Seed.angle));
}

const SIZES: Readonly<Record<string, (id: number) => Length>> = {
  "Log-normal, median 500 bytes, σ 2.2": (id) => Math.min(Math.ceil(500 * Math.exp(2.2 * normal(id))), VALUE_MAX_BYTES),
  "200 bytes, and one in ten of 50 KB": (id) => (fraction(id, Seed.size) < 0.1 ? 50_000 : 200),
  "Uniform, up to 4 KB": (id) => Math.ceil(4000 * fraction(id, Seed.size)),
};

interface Hits {
  readonly ofRequests: number;
  readonly ofBytes: number;
}

function zipfRank(draw: number, items: number): number {
  const power = 1 - ZIPF_EXPONENT;
  return Math.floor((1 + fraction(draw, Seed.rank) * (items ** power - 1)) ** (1 / power));
}

/** Makes the draws from `first` up to `end`, and stores each miss. */
async function run(
  client: Client,
  sizeOf: (id: number) => Length,
  items: number,
  first: number,
  end: number,
): Promise<Hits> {
  const asked = { requests: 0, bytes: 0 };
  const missed = { requests: 0, bytes: 0 };
  for (let draw = first; draw < end; draw += BATCH_KEYS) {
    const ids = [...new Set(Array.from({ length: BATCH_KEYS }, (_, nth) => zipfRank(draw + nth, items)))];
    const found = await client.getAll(ids.map(keyOf));
    const misses = ids.filter((id) => !found.has(keyOf(id)));
    client.setAll(misses.map((id) => [keyOf(id), sizeOf(id)]));
    asked.requests += ids.length;
    missed.requests += misses.length;
    for (const id of ids) asked.bytes += sizeOf(id);
    for (const id of misses) missed.bytes += sizeOf(id);
  }
  return { ofRequests: 1 - missed.requests / asked.requests, ofBytes: 1 - missed.bytes / asked.bytes };
}

export async function sizes({ keys, ourFlags }: BenchOptions): Promise<Report> {
  const items = Math.ceil(keys / 5);
  const gets = items * GETS_PER_ITEM;
  const rows = [["Sizes of values", "Our hits", "memcached's", "Our hits by bytes", "memcached's"]];
  for (const [title, sizeOf] of Object.entries(SIZES)) {
    const hits: Hits[] = [];
    for (const name of NAMES) {
      const server = await ServerProcess.start({ name, flags: ["-t", "1", "-m", "64"], ourFlags });
      const client = await Client.connect(server.port);
      await run(client, sizeOf, items, 0, gets / 2);
      hits.push(await run(client, sizeOf, items, Math.ceil(gets / 2), gets));
      client.close();
      await server.dispose();
    }
    const ratios = [...hits.map(({ ofRequests }) => ofRequests), ...hits.map(({ ofBytes }) => ofBytes)];
    rows.push([title, ...ratios.map((ratio) => percent(ratio, 1))]);
  }
  const method =
    `64 MiB, and ${whole(gets)} gets of ${whole(items)} keys, by Zipf's law with exponent ${ZIPF_EXPONENT}. ` +
    "Each miss is stored. The first half only warms the cache.";
  return { method, rows };
}

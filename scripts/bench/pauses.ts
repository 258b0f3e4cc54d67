/** Benchmark: the longest that one request waits while the server makes room. */
import { setTimeout as sleep } from "node:timers/promises";
import { MIB } from "../../base/units.js";
import { unixTime } from "../../base/wall-clock.js";
import { Client } from "./client.js";
import { type BenchOptions, DEFAULT_KEYS, median, percent, type Report, whole } from "./report.js";
import { NAMES, type Name, ServerProcess } from "./server-process.js";
import { keyOf } from "./workload.js";

const POOL_MIB = 1024;
const POOL_MIB_MIN = 16;
const VALUE_BYTES = 100;
/** Fewer than either server needs for an item, so that the cache is full. */
const BYTES_PER_ITEM = 140;
const KEYS_PER_BATCH = 2000;
const TURNS_MAX = 3;
const MIXED_BYTES: readonly number[] = [20, 100, 500, 3000];
const MIXED_SETS = 20_000;
const LARGE_BYTES = 1_000_000;
const CASES: readonly string[] = ["Sets of 1 MB", "Small sets after `flush_all`", "Small sets after half has expired"];

interface Waits {
  readonly worstMs: number;
  readonly storedShare: number;
}

/** Every second item gets `exptime`. */
async function fill(client: Client, items: number, exptime: number): Promise<void> {
  for (let first = 0; first < items; first += KEYS_PER_BATCH) {
    client.setAll(
      Array.from({ length: KEYS_PER_BATCH }, (_, nth) => [keyOf(first + nth), VALUE_BYTES, nth % 2 && exptime]),
    );
    await client.getAll([keyOf(first)]);
  }
}

/** One at a time, so that each wait is for one request's work. */
async function timeSets(client: Client, name: string, count: number, sizes: readonly number[]): Promise<Waits> {
  const values = sizes.map((bytes) => Buffer.from(`${"v".repeat(bytes)}\r\n`));
  let [worstMs, stored] = [0, 0];
  for (let nth = 0; nth < count; nth++) {
    const line = Buffer.from(`set ${name}:${nth} 0 0 ${sizes[nth % sizes.length]}\r\n`);
    const request = Buffer.concat([line, values[nth % sizes.length]]);
    const began = performance.now();
    if ((await client.command(request)) === "STORED\r\n") stored++;
    worstMs = Math.max(worstMs, performance.now() - began);
  }
  return { worstMs, storedShare: stored / count };
}

/** In the order of `CASES`. */
async function measure(name: Name, poolMib: number, { ourFlags }: BenchOptions): Promise<Waits[]> {
  const server = await ServerProcess.start({ name, flags: ["-m", String(poolMib), "-t", "1"], ourFlags });
  const client = await Client.connect(server.port);
  const items = (poolMib * MIB) / BYTES_PER_ITEM;
  const mixedSets = Math.ceil((MIXED_SETS * poolMib) / POOL_MIB);
  const began = unixTime();
  await fill(client, items, 0);
  const fillSeconds = unixTime() - began;
  const large = await timeSets(client, "large", poolMib >> 3, [LARGE_BYTES]);
  await client.command("flush_all\r\n");
  const flushed = await timeSets(client, "flushed", mixedSets, MIXED_BYTES);

  const expiry = unixTime() + 2 * fillSeconds + 2;
  await fill(client, items, expiry);
  if (unixTime() >= expiry) throw new Error("the items expired before the cache was full");
  await sleep(1000 * expiry - Date.now());
  const expired = await timeSets(client, "expired", mixedSets, MIXED_BYTES);
  client.close();
  await server.dispose();
  return [large, flushed, expired];
}

export async function pauses(options: BenchOptions): Promise<Report> {
  const poolMib = Math.max(POOL_MIB_MIN, Math.round((POOL_MIB * Math.min(options.keys, DEFAULT_KEYS)) / DEFAULT_KEYS));
  const turns = Math.min(options.turns, TURNS_MAX);
  const results: Waits[][][] = NAMES.map(() => []);
  for (let turn = 0; turn < turns; turn++) {
    for (const [nth, name] of NAMES.entries()) results[nth].push(await measure(name, poolMib, options));
  }
  const cells = (nth: number): string[] =>
    results.flatMap((runs) => [
      median(runs.map((run) => run[nth].worstMs)).toFixed(1),
      percent(median(runs.map((run) => run[nth].storedShare))),
    ]);
  return {
    method: `A cache of ${whole(poolMib)} MiB, full of ${VALUE_BYTES}-byte values. The longest round trip in ms, and the share of sets that was stored. Median of ${turns} turns.`,
    rows: [["Case", ...NAMES.flatMap((name) => [name, "stored"])], ...CASES.map((name, nth) => [name, ...cells(nth)])],
  };
}

/** Times one client in a process of its own, as an application would have it. It prints its `Timings`. */

import { invariant } from "../../../base/errors.js";
import { type Client, connect } from "../../../client/index.js";
import { exitWhenWritten } from "../../../server/process/exit.js";
import { median } from "../report.js";
import { keyOf, scramble } from "../workload.js";

/** Nanoseconds for one call. */
export type Timings = Record<"getSync" | "get" | "tcpGet" | "set" | "tcpSet", number>;

const DIRECT_READS_MAX = 500_000;
const ROUND_TRIPS_MAX = 10_000;
const VALUE_BYTES = 32;

const [port, keyCount, turns] = process.argv.slice(3).map(Number);
const direct: Client = await connect({ port, pool: process.argv[2] });
const remote: Client = await connect({ port });
let drawn: number = 0;

/** Makes the keys beforehand, as flat strings in the order of use, so that reading them causes no cache misses. */
function draw(count: number): string[] {
  return Array.from({ length: Math.min(count, 5 * keyCount) }, () =>
    Buffer.from(keyOf(scramble(drawn++, 7) % keyCount)).toString(),
  );
}

/** Each value starts with its key. */
function check(key: string, value: Buffer | undefined): void {
  const isRight = value?.length === VALUE_BYTES && value[15] === key.charCodeAt(15) && value[9] === key.charCodeAt(9);
  invariant(isRight, "a read gave the wrong value");
}

async function timed(count: number, work: (keys: readonly string[]) => void | Promise<void>): Promise<number> {
  const keys = draw(count);
  const began = performance.now();
  await work(keys);
  return (1e6 * (performance.now() - began)) / keys.length;
}

function getAllSync(keys: readonly string[]): void {
  for (const key of keys) check(key, direct.getSync(key));
}

async function getAll(client: Client, keys: readonly string[]): Promise<void> {
  for (const key of keys) check(key, await client.get(key));
}

async function setAll(client: Client, keys: readonly string[]): Promise<void> {
  for (const key of keys) await client.set(key, key.padEnd(VALUE_BYTES, "v"));
}

async function turn(): Promise<Timings> {
  return {
    getSync: await timed(DIRECT_READS_MAX, getAllSync),
    get: await timed(DIRECT_READS_MAX, (keys) => getAll(direct, keys)),
    tcpGet: await timed(ROUND_TRIPS_MAX, (keys) => getAll(remote, keys)),
    set: await timed(ROUND_TRIPS_MAX, (keys) => setAll(direct, keys)),
    tcpSet: await timed(ROUND_TRIPS_MAX, (keys) => setAll(remote, keys)),
  };
}

const warmUp: Timings = await turn();
const results: Timings[] = [];
while (results.length < turns) results.push(await turn());
const names = Object.keys(warmUp) as (keyof Timings)[];
console.log(JSON.stringify(Object.fromEntries(names.map((name) => [name, median(results.map((each) => each[name]))]))));
await Promise.all([direct.close(), remote.close()]);
await exitWhenWritten();

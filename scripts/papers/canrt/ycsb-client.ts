/** One client thread of ycsb.ts. It answers each `Task` with the number of requests that it made. */
import { threadId, workerData } from "node:worker_threads";
import { uniform, zipfRank } from "../harness/random.js";
import { serveTasks } from "../harness/worker-group.js";
import { expectValue, keyOf, valueFor } from "./fixture.js";
import { PollingClient } from "./polling-client.js";

export interface ClientSetup {
  readonly port: number;
  readonly pool: string;
  readonly items: number;
  readonly seed: number;
}

export interface Task {
  readonly readShare: number;
  /** By the wall clock, which all threads share. */
  readonly endMs: number;
}

const PLANNED_REQUESTS = 2 ** 14;
const REQUESTS_PER_CLOCK_READ = 4;

const { port, pool, items, seed }: ClientSetup = workerData;
const client: PollingClient = await PollingClient.open(port, pool);
const share = (nth: number, purpose: number): number => uniform(nth, 1000 * seed + 2 * threadId + purpose);

const keys: string[] = Array.from({ length: Math.min(PLANNED_REQUESTS, 2 * items) }, (_, nth) =>
  keyOf(zipfRank(share(nth, 0), items), "random", seed),
);
let made: number = 0;

function work({ readShare, endMs }: Task): number {
  const before = made;
  while (made % REQUESTS_PER_CLOCK_READ !== 0 || Date.now() < endMs) {
    const key = keys[made % keys.length];
    if (share(made++, 1) < readShare) expectValue(key, client.get(key));
    else client.set(key, valueFor(key));
  }
  return made - before;
}

serveTasks(work);

/** Starts a server and fills it with the paper's items: keys of 16 bytes, and values of 15. */

import { invariant } from "../../../base/errors.js";
import { MIB } from "../../../base/units.js";
import { connect } from "../../../client/index.js";
import { ServerProcess } from "../../bench/server-process.js";
import type { Needs, Scale } from "../harness/experiment.js";
import { randomUint32 } from "../harness/random.js";

export const BASELINES = ["wort", "woart"] as const;
export const INDEXES = ["canrt", ...BASELINES] as const;
export type IndexName = (typeof INDEXES)[number];
export type Order = "random" | "sequential";

const ITEMS_PER_MIB = 6000;
const FILL_BATCH = 5000;
const PROCESSES_MIB = 1200;

/** Loading through a server is slow, so these experiments use a fifth of `--keys`. */
export function itemCount({ keys }: Scale): number {
  return Math.ceil(keys / 5);
}

/** Has room for twice the items that are loaded. */
function poolMib(scale: Scale): number {
  return 16 + Math.ceil((2 * itemCount(scale)) / ITEMS_PER_MIB);
}

export function fixtureNeeds(scale: Scale): Needs {
  const diskBytes = (9 / 8) * poolMib(scale) * MIB;
  return { diskBytes, memoryBytes: 2 * diskBytes + PROCESSES_MIB * MIB };
}

export function keyOf(nth: number, order: Order, seed: number): string {
  if (order === "sequential") return String(nth).padStart(16, "0");
  return Buffer.from(
    Uint32Array.of(randomUint32(nth, seed), randomUint32(nth, seed + 1), randomUint32(nth, seed + 2)).buffer,
  ).toString("base64url");
}

export function valueFor(key: string): string {
  return key.slice(1);
}

export function expectValue(key: string, value: Buffer | undefined): void {
  let isRight = value?.length === key.length - 1;
  for (let at = 1; isRight && at < key.length; at++) isRight = value?.[at - 1] === key.charCodeAt(at);
  invariant(isRight, "a read gave the wrong value");
}

export async function withServer<Result>(
  index: IndexName,
  order: Order,
  scale: Scale,
  work: (server: ServerProcess) => Promise<Result>,
): Promise<Result> {
  const flags = ["-t", "1", "-m", String(poolMib(scale)), "-M", "--index", index, "-o", "request_ring"];
  const server = await ServerProcess.start({ name: "stillcached", flags, ourFlags: [], cpus: "0,1" });
  const loader = await connect({ port: server.port, timeout: 60_000 });
  for (let first = 0; first < itemCount(scale); first += FILL_BATCH) {
    const keys = Array.from({ length: Math.min(FILL_BATCH, itemCount(scale) - first) }, (_, nth) =>
      keyOf(first + nth, order, scale.seed),
    );
    await Promise.all(keys.map((key) => loader.set(key, valueFor(key))));
  }
  await loader.close();
  return work(server).finally(() => server.dispose());
}

/** A closed loop: each connection sends again as soon as it has its replies. */
import { OperatorError } from "../../base/errors.js";
import { chooseTransport } from "../../server/net/transports/registry.js";
import { type Draw, LoadGenerator, type Traffic } from "./load-generator.js";
import type { Items } from "./workload.js";

export interface Load extends Traffic, Draw {
  readonly requests: number;
}

/** How many requests were answered, and in how long. */
export interface Run {
  readonly requests: number;
  readonly seconds: number;
}

export async function requireLoadGenerator(): Promise<void> {
  await chooseTransport("io_uring").catch(() => {
    throw new OperatorError("the load generator needs io_uring", "run on Linux 6.1 or later, outside a container");
  });
}

/** Sends until it reaches either limit, and then waits for the last replies. */
export function saturate(generator: LoadGenerator, { requests = Infinity, seconds = Infinity }: Partial<Run>): Run {
  const first = generator.sent;
  const began = performance.now();
  do {
    while (generator.hasIdle && generator.sent - first < requests) generator.send();
    generator.exchange(true);
  } while (generator.sent - first < requests && performance.now() - began < 1000 * seconds);
  while (!generator.areAllIdle) generator.exchange(true);
  return { requests: generator.sent - first, seconds: (performance.now() - began) / 1000 };
}

/** Sends at least `load.requests`, on connections of its own. */
export async function generate(port: number, load: Load): Promise<Run> {
  const generator = await LoadGenerator.open(port, load, load);
  const run = saturate(generator, { requests: load.requests });
  generator.close();
  return run;
}

/** Stores the first `count` keys. */
export async function fill(port: number, count: number, items: Items = { valueBytes: 32 }): Promise<void> {
  const depth = items.valueBytes > 1000 ? 1 : 32;
  await generate(port, { ...items, command: "set", depth, requests: count, idOf: (nth) => nth % count });
}

/** One side of a comparison: a server, the items that it is loaded with, and the keys that requests may use. */
import type { Dataset } from "./cases.js";
import { Client } from "./client.js";
import { scramble } from "./key-tails.js";
import { fill } from "./load.js";
import { CONNECTIONS, type Draw, LoadGenerator, type Traffic } from "./load-generator.js";
import type { BenchOptions } from "./report.js";
import { LOAD_CPU, NAMES, type Name, SERVER_CPU, ServerProcess } from "./server-process.js";
import { keyBytesOf } from "./workload.js";

const ITEM_OVERHEAD_BYTES = 100;
/** A cache that evicts has room for at least five times the items that are read from it. */
const FULL_CACHE = { mibMin: 4, itemsReadPerMib: 1563, itemsWrittenPerMib: 20_000 };
const SEED = 7;

export class ComparedServer {
  /** How often each counter has been raised. */
  private readonly increments: Int32Array;

  private constructor(
    readonly server: ServerProcess,
    private readonly dataset: Dataset,
    readonly itemCount: number,
    /** After `preload`, the keys below this have been stored. */
    private nextId: number,
  ) {
    this.increments = new Int32Array(itemCount);
  }

  /** Ours, then memcached. */
  static async pair(dataset: Dataset, { keys, turns, ourFlags }: BenchOptions): Promise<ComparedServer[]> {
    const count = Math.ceil(keys * dataset.share);
    // A cache that grows has room for as many items again in the warm-up, and in each turn.
    const growth = dataset.grows ? count * (1 + turns) : 0;
    const mib = memoryMib(dataset, count + growth);
    const written = dataset.evicts ? mib * FULL_CACHE.itemsWrittenPerMib : count;
    const { threads = 1 } = dataset;
    const cpus = threads === 1 ? SERVER_CPU : `${SERVER_CPU},${LOAD_CPU}`;
    const flagsOf = (name: Name): string[] => [
      ...["-t", String(threads), "-m", String(mib)],
      // memcached doubles its table at most once a second, and would still be at it when the turns begin.
      ...(name === "memcached"
        ? ["-o", `hashpower=${Math.max(16, Math.ceil(Math.log2((written + growth) / 1.5)))}`]
        : []),
    ];
    const servers = await Promise.all(
      NAMES.map((name) => ServerProcess.start({ name, flags: flagsOf(name), ourFlags, cpus })),
    );
    return servers.map((server) => new ComparedServer(server, dataset, count, written));
  }

  preload(): Promise<void> {
    return fill(this.server.port, this.nextId, this.dataset.items);
  }

  open({ command, depth }: Pick<Traffic, "command" | "depth">): Promise<LoadGenerator> {
    return LoadGenerator.open(this.server.port, { ...this.dataset.items, command, depth }, this.drawFor(command));
  }

  async evictions(): Promise<number> {
    const client = await Client.connect(this.server.port);
    const evictions = await client.stat("evictions");
    client.close();
    return evictions;
  }

  private drawFor(command: Traffic["command"]): Draw {
    const { itemCount, increments } = this;
    if (command === "set" && (this.dataset.evicts || this.dataset.grows)) return { idOf: () => this.nextId++ };
    if (command !== "incr") return { idOf: (nth) => this.nextId - 1 - (scramble(nth, SEED) % itemCount) };
    // Each counter belongs to one connection, so that the order of its increments, and so each reply, is known.
    const countersPerConnection = Math.floor(itemCount / CONNECTIONS);
    return {
      idOf: (nth, connection) => connection + CONNECTIONS * (scramble(nth, SEED) % countersPerConnection),
      replyIdOf: (id) => id + ++increments[id],
    };
  }
}

/** Unless the cache must evict: twice what the items need, counting one more item in flight on each connection. */
function memoryMib({ items, evicts }: Dataset, count: number): number {
  if (evicts) return Math.max(FULL_CACHE.mibMin, Math.ceil(count / FULL_CACHE.itemsReadPerMib));
  const itemBytes = keyBytesOf(items) + items.valueBytes + ITEM_OVERHEAD_BYTES;
  return 64 + Math.ceil(((count + CONNECTIONS) * itemBytes) / 2 ** 19);
}

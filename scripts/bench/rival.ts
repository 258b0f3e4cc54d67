/** One side of a comparison: a server, the items that it is loaded with, and the keys that requests may use. */
import type { Stock } from "./cases.js";
import { Client } from "./client.js";
import { Contender, LOAD_CPU, NAMES, type Name, SERVER_CPU } from "./contender.js";
import { scramble } from "./key-tails.js";
import { CONNECTIONS, type Draw, Lanes, type Traffic } from "./lanes.js";
import { fill } from "./load.js";
import type { BenchOptions } from "./report.js";
import { keyBytesOf } from "./workload.js";

const ITEM_OVERHEAD_BYTES = 100;
/** A cache that evicts has room for at least five times the items that are read from it. */
const FULL_CACHE = { mibMin: 4, itemsReadPerMib: 1563, itemsWrittenPerMib: 20_000 };
const SEED = 7;

export class Rival {
  /** How often each counter has been raised. */
  private readonly increments: Int32Array;

  private constructor(
    readonly server: Contender,
    private readonly stock: Stock,
    readonly itemCount: number,
    /** After `preload`, the keys below this have been stored. */
    private nextId: number,
  ) {
    this.increments = new Int32Array(itemCount);
  }

  /** Ours, then memcached. */
  static async pair(stock: Stock, { keys, turns, ourFlags }: BenchOptions): Promise<Rival[]> {
    const count = Math.ceil(keys * stock.share);
    // A cache that grows has room for as many items again in the warm-up, and in each turn.
    const growth = stock.grows ? count * (1 + turns) : 0;
    const mib = memoryMib(stock, count + growth);
    const written = stock.evicts ? mib * FULL_CACHE.itemsWrittenPerMib : count;
    const { threads = 1 } = stock;
    const cpus = threads === 1 ? SERVER_CPU : `${SERVER_CPU},${LOAD_CPU}`;
    const flagsOf = (name: Name): string[] => [
      ...["-t", String(threads), "-m", String(mib)],
      // memcached doubles its table at most once a second, and would still be at it when the turns begin.
      ...(name === "memcached"
        ? ["-o", `hashpower=${Math.max(16, Math.ceil(Math.log2((written + growth) / 1.5)))}`]
        : []),
    ];
    const servers = await Promise.all(
      NAMES.map((name) => Contender.start({ name, flags: flagsOf(name), ourFlags, cpus })),
    );
    return servers.map((server) => new Rival(server, stock, count, written));
  }

  stockUp(): Promise<void> {
    return fill(this.server.port, this.nextId, this.stock.items);
  }

  open({ command, depth }: Pick<Traffic, "command" | "depth">): Promise<Lanes> {
    return Lanes.open(this.server.port, { ...this.stock.items, command, depth }, this.drawFor(command));
  }

  async evictions(): Promise<number> {
    const client = await Client.connect(this.server.port);
    const evictions = await client.stat("evictions");
    client.close();
    return evictions;
  }

  private drawFor(command: Traffic["command"]): Draw {
    const { itemCount, increments } = this;
    if (command === "set" && (this.stock.evicts || this.stock.grows)) return { idOf: () => this.nextId++ };
    if (command !== "incr") return { idOf: (nth) => this.nextId - 1 - (scramble(nth, SEED) % itemCount) };
    // Each counter belongs to one connection, so that the order of its increments, and so each reply, is known.
    const countersPerLane = Math.floor(itemCount / CONNECTIONS);
    return {
      idOf: (nth, lane) => lane + CONNECTIONS * (scramble(nth, SEED) % countersPerLane),
      replyIdOf: (id) => id + ++increments[id],
    };
  }
}

/** Unless the cache must evict: twice what the items need, counting one more item in flight on each connection. */
function memoryMib({ items, evicts }: Stock, count: number): number {
  if (evicts) return Math.max(FULL_CACHE.mibMin, Math.ceil(count / FULL_CACHE.itemsReadPerMib));
  const itemBytes = keyBytesOf(items) + items.valueBytes + ITEM_OVERHEAD_BYTES;
  return 64 + Math.ceil(((count + CONNECTIONS) * itemBytes) / 2 ** 19);
}

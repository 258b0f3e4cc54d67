/** Benchmark: how long each kind of write holds the write lock, and the ceiling that this sets on a machine of many cores. */
import { Bytes, Slice } from "../../base/bytes.js";
import { invariant } from "../../base/errors.js";
import { type Length, MIB } from "../../base/units.js";
import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import { DEFAULT_INDEX, loadIndex } from "../../indexes/registry.js";
import { UsageMarks, usageMarksBytes } from "../../store/item/usage-marks.js";
import { privateStore } from "../../store/open/attach.js";
import { KeyBatch } from "../../store/read/prefetcher.js";
import { NO_SINK } from "../../store/read/reader.js";
import { Outcome, Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import { PoolMemory } from "../papers/harness/pool-memory.js";
import { type BenchOptions, median, type Report, whole } from "./report.js";

const CORES: readonly number[] = [8, 32, 64];
/** The model's two assumptions: what a request costs outside the store, and what it costs to move the lock between cores. */
const NETWORK_NS = 10_000;
const HANDOVER_NS = 300;
const KEY_BYTES: Length = 16;
const POOL_BYTES_PER_KEY: Length = 160;
const POOL_MIN_MIB = 32;
const VALUE: Bytes = Bytes.over(Buffer.alloc(1_000_000, "1"));

interface Kind {
  readonly name: string;
  /** A turn makes one request for this many keys. */
  readonly keysPerRequest: number;
  /** Whether its keys are new, and the pool too small for them. */
  readonly evicts?: boolean;
  readonly run: (store: Store, request: Request) => void;
}

function setOf(valueBytes: Length): Kind["run"] {
  return (store, request): void => {
    request.value.point(VALUE, 0, valueBytes);
    // As a connection does with a large value.
    request.reserved = store.reserver.reserve(request);
    request.reserved?.append(VALUE, 0, request.value.start + valueBytes);
    invariant(store.write(request) === Outcome.done, "a set was refused");
  };
}

const KINDS: readonly Kind[] = [
  { name: "set of 8 bytes", keysPerRequest: 10, run: setOf(8) },
  { name: "incr", keysPerRequest: 10, run: (store, request): void => void store.adjust(request) },
  { name: "touch", keysPerRequest: 10, run: (store, request): void => void store.fetch(touching(request), NO_SINK) },
  { name: "delete", keysPerRequest: 10, run: (store, request): void => void store.remove(request) },
  { name: "set of 1 KB that evicts", keysPerRequest: 10, evicts: true, run: setOf(1000) },
  { name: "set of 16 KB that evicts", keysPerRequest: 100, evicts: true, run: setOf(16_000) },
  { name: "set of 1 MB that evicts", keysPerRequest: 5000, evicts: true, run: setOf(1_000_000) },
];

function touching(request: Request): Request {
  request.touches = true;
  request.exptime = 3600;
  return request;
}

/** Times every hold of one store's lock. */
class HoldTimer {
  heldMs: number = 0;

  constructor({ parts: { mutex } }: Store) {
    const [acquire, release] = [mutex.acquire.bind(mutex), mutex.release.bind(mutex)];
    mutex.acquire = (): boolean => {
      const hasWaited = acquire();
      this.heldMs -= performance.now();
      return hasWaited;
    };
    mutex.release = (): void => {
      this.heldMs += performance.now();
      release();
    };
  }
}

/** Runs requests on keys in a scattered order, and prefetches them in batches as the server does. */
function runRequests(store: Store, run: Kind["run"], firstId: number, count: number): void {
  const text = Buffer.alloc(BATCH_MAX_KEYS * KEY_BYTES);
  const [keys, batch, request] = [new Slice().point(Bytes.over(text), 0, 0), new KeyBatch(), new Request()];
  for (let id = firstId; id < firstId + count; ) {
    batch.clear();
    batch.writes = true;
    for (let at = 0; !batch.isFull && id < firstId + count; at += KEY_BYTES) {
      text.write(`key:${String(Math.imul(id++, 0x9e3779b1) >>> 0).padStart(12, "0")}`, at, "latin1");
      batch.next().point(keys.bytes, at, KEY_BYTES);
    }
    store.prefetch(batch);
    for (let nth = 0; nth < batch.count; nth++) {
      request.reset().key.point(keys.bytes, nth * KEY_BYTES, KEY_BYTES);
      run(store, request);
    }
  }
}

/** Nanoseconds for a request: under the lock, and in all. */
async function measure(memory: PoolMemory, kind: Kind, { keys, turns }: BenchOptions): Promise<[number, number]> {
  const { medium, geometry } = memory;
  memory.format(1);
  const marks = new UsageMarks([new ArrayBuffer(usageMarksBytes(geometry))], geometry);
  const store = privateStore(medium, geometry, await loadIndex(DEFAULT_INDEX), marks, true);
  const count = Math.ceil(keys / kind.keysPerRequest);
  let filled = kind.evicts ? 0 : count * (turns + 1);
  runRequests(store, setOf(8), 0, filled);
  for (; kind.evicts && store.usage().leaves === filled; filled += count) runRequests(store, kind.run, filled, count);
  const timer = new HoldTimer(store);
  const results = Array.from({ length: turns + 1 }, (_, turn): [number, number] => {
    const [heldMs, beganMs] = [timer.heldMs, performance.now()];
    runRequests(store, kind.run, (kind.evicts ? filled : 0) + turn * count, count);
    return [(1e6 * (timer.heldMs - heldMs)) / count, (1e6 * (performance.now() - beganMs)) / count];
  }).slice(1);
  return [median(results.map(([held]) => held)), median(results.map(([, all]) => all))];
}

export async function lock(options: BenchOptions): Promise<Report> {
  const memory = PoolMemory.allocate(
    Math.max(Math.ceil((options.keys * POOL_BYTES_PER_KEY) / MIB), POOL_MIN_MIB) * MIB,
  );
  const rows = [["Write", "Holds the lock, ns", ...CORES.map((cores) => `Model: a second, ${cores} cores`)]];
  for (const kind of KINDS) {
    const [heldNs, allNs] = await measure(memory, kind, options);
    const rates = CORES.map((cores) => Math.min(cores / (NETWORK_NS + allNs), 1 / (heldNs + HANDOVER_NS)) * 1e9);
    rows.push([kind.name, whole(heldNs), ...rates.map((rate) => whole(Number(rate.toPrecision(2))))]);
  }
  const method =
    `One thread and no network, with the timer's own cost included; median of ${options.turns} turns. The rates are a model, and ` +
    `not measured: each request costs ${NETWORK_NS / 1000} µs outside the store, and moving the lock between cores ${HANDOVER_NS} ns.`;
  return { method, rows };
}

/** A worker thread: it serves its connections, and between whiles does its chores. */
import { parentPort, workerData } from "node:worker_threads";
import { DamagedPoolError } from "../pmem/errors.js";
import { Output } from "../protocol/output.js";
import { TextProtocol } from "../protocol/text/text-protocol.js";
import { Counters } from "../store/counters.js";
import { attachStore } from "../store/shared.js";
import type { Store } from "../store/store.js";
import { BufferPool } from "./buffer-pool.js";
import { Heartbeats } from "./heartbeats.js";
import { loadTransport } from "./transports/registry.js";
import { setClock } from "./transports/transport.js";
import { Verbosity } from "./verbosity.js";
import type { WorkerNews, WorkerSetup } from "./workers.js";

/** Waking is most of what an idle server costs, so only the first worker, which sweeps, does so every second. */
const SWEEPER_CHORE_INTERVAL_MS = 1000;
const CHORE_INTERVAL_MS = 3000;
/** While there are dead items, the sweep takes a fifth of one thread, in slices this long. */
const SWEEP_SLICE_MS = 0.5;
const SWEEP_INTERVAL_MS = 2;

function tell(news: WorkerNews): void {
  parentPort?.postMessage(news);
}

/** Returns whether there is more to sweep. */
function sweepSlice(store: Store): boolean {
  const deadline = performance.now() + SWEEP_SLICE_MS;
  setClock(store);
  while (store.sweep()) if (performance.now() >= deadline) return true;
  return false;
}

async function work(setup: WorkerSetup): Promise<void> {
  const store = await attachStore(setup.store, new Counters(setup.counters, setup.id), setup.options, setup.latencies);
  const output = new Output();
  const pool = new BufferPool();
  const protocol = new TextProtocol(store, output, { facts: setup.facts, verbosity: new Verbosity(setup.verbosity) });
  const transportKind = await loadTransport(setup.transport);
  const transport = transportKind.open({ store, protocol, output, pool, mailboxFd: setup.mailboxFd });
  const heartbeats = new Heartbeats(setup.heartbeats);
  heartbeats.beat(setup.id);
  tell({ kind: "ready" });

  const isSweeper = setup.id === 0;
  const intervalMs = isSweeper ? SWEEPER_CHORE_INTERVAL_MS : CHORE_INTERVAL_MS;
  let isSweeping = false;
  let trimmedAt = performance.now();
  while (await transport.serve(isSweeping ? SWEEP_INTERVAL_MS : intervalMs)) {
    heartbeats.beat(setup.id);
    isSweeping = isSweeper && sweepSlice(store);
    if (performance.now() - trimmedAt < intervalMs) continue;
    trimmedAt = performance.now();
    output.shrink();
    pool.trim();
  }
}

try {
  await work(workerData as WorkerSetup);
} catch (error) {
  // An error loses its class on the way to the main thread.
  if (!(error instanceof DamagedPoolError)) throw error;
  tell({ kind: "damage", message: error.message });
}

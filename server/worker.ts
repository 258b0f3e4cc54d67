/** A worker thread: it serves its connections, and between whiles does its chores. */
import { setImmediate as nodeHasItsTurn } from "node:timers/promises";
import { parentPort, workerData } from "node:worker_threads";
import { DamagedPoolError } from "../pmem/errors.js";
import { Output } from "../protocol/output.js";
import { TextProtocol } from "../protocol/text/text-protocol.js";
import { Counters } from "../store/counters.js";
import { attachStore } from "../store/shared.js";
import type { Store } from "../store/store.js";
import { Heartbeats } from "./heartbeats.js";
import { BufferPool } from "./spool.js";
import { loadTransport } from "./transports/registry.js";
import { setClock } from "./transports/transport.js";
import { Verbosity } from "./verbosity.js";
import type { WorkerNews, WorkerSetup } from "./workers.js";

const CHORE_INTERVAL_MS = 1000;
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
  const store = await attachStore(setup.store, new Counters(setup.counters, setup.id), setup.options);
  const output = new Output();
  const pool = new BufferPool();
  const protocol = new TextProtocol(store, output, { facts: setup.facts, verbosity: new Verbosity(setup.verbosity) });
  const transportKind = await loadTransport(setup.transport);
  const transport = transportKind.open({ store, protocol, output, pool, mailboxFd: setup.mailboxFd });
  const heartbeats = new Heartbeats(setup.heartbeats);
  heartbeats.beat(setup.id);
  tell({ kind: "ready" });

  for (let isSweeping = false; await transport.serve(isSweeping ? SWEEP_INTERVAL_MS : CHORE_INTERVAL_MS); ) {
    heartbeats.beat(setup.id);
    isSweeping = setup.id === 0 && sweepSlice(store);
    if (!isSweeping) {
      output.shrink();
      pool.trim();
    }
    // The native transports never return to Node's event loop, where V8 runs its own housekeeping.
    await nodeHasItsTurn();
  }
}

try {
  await work(workerData as WorkerSetup);
} catch (error) {
  // An error loses its class on the way to the main thread.
  if (!(error instanceof DamagedPoolError)) throw error;
  tell({ kind: "damage", message: error.message });
}

/** A worker thread: it serves its connections, and runs background work at intervals. */

import { workerData } from "node:worker_threads";
import { Counter, Counters } from "../../metrics/counters.js";
import { Heartbeats } from "../../metrics/heartbeats.js";
import type { Host, Stats } from "../../protocol/host.js";
import { attachStore } from "../../store/open/attach.js";
import type { Store } from "../../store/store.js";
import { Acceptor } from "../net/acceptor.js";
import { Arrivals } from "../net/arrivals.js";
import { SocketTable } from "../net/socket-table.js";
import type { TlsTerminator } from "../net/tls/terminator.js";
import { loadTransport } from "../net/transports/registry.js";
import type { Transport } from "../net/transports/transport.js";
import { WorkerContext } from "../net/worker-context.js";
import { Verbosity } from "./verbosity.js";
import { reportingFailure, sendToMain } from "./worker-messages.js";
import type { WorkerSetup } from "./workers.js";

/**
 * Waking up is most of an idle server's cost. So only a worker that sweeps or has timeouts to check wakes every second.
 */
const SHORT_BACKGROUND_INTERVAL_MS = 1000;
const BACKGROUND_INTERVAL_MS = 3000;
/** While there are dead items, the sweep takes a fifth of one thread, in slices this long. */
const SWEEP_SLICE_MS = 0.5;
const SWEEP_INTERVAL_MS = 2;

/** Returns whether there is more to sweep. */
function sweepSlice(store: Store): boolean {
  const deadline = performance.now() + SWEEP_SLICE_MS;
  while (store.background.step()) if (performance.now() >= deadline) return true;
  return false;
}

/** Returns a function that reports the damaged items that any thread has found since its last call. */
function damageReporter(counters: Counters): () => void {
  let reported = 0;
  return (): void => {
    const found = counters.sinceStart(Counter.damagedItems);
    if (found > reported) sendToMain({ kind: "damagedItems", count: found - reported });
    reported = found;
  };
}

function acceptorOf(setup: WorkerSetup, { verbosity, facts }: Host, counters: Counters): Acceptor {
  const { listeners, pipes } = setup;
  return new Acceptor({ listeners, pipes, connectionsMax: facts.connectionsMax }, counters, {
    connection(isAccepted: boolean, open: number): void {
      if (setup.logsConnections || verbosity.level > 0) sendToMain({ kind: "connection", isAccepted, open });
    },
    failure: (errno: number): void => sendToMain({ kind: "acceptFailure", errno }),
  });
}

async function work(setup: WorkerSetup): Promise<void> {
  const counters = new Counters(setup.counters, setup.id);
  const store = await attachStore(setup.store, counters, setup.options, setup.latencies);
  const credentials = setup.tls && new (await import("../net/tls/thread-credentials.js")).ThreadCredentials(setup.tls);
  const sockets = new SocketTable(setup.sockets, setup.id);
  const host: Host = {
    facts: setup.facts,
    rules: setup.rules,
    verbosity: new Verbosity(setup.verbosity),
    sockets: (): Iterable<Stats> => sockets.report(),
    refreshCertificates: (): string | undefined => (credentials ? credentials.refresh() : "TLS not enabled"),
    shutDown: (): void => sendToMain({ kind: "shutdown" }),
  };
  const context = new WorkerContext(store, host, sockets, setup.bufferCapBytes / setup.facts.threads);
  const arrivals = new Arrivals(
    setup.pipes[setup.id].readFd,
    setup.id === 0 ? acceptorOf(setup, host, counters) : undefined,
  );
  const transportKind = await loadTransport(setup.transport);
  let terminator: TlsTerminator | undefined;
  if (credentials && setup.transport === "net") {
    terminator = new (await import("../net/tls/terminator.js")).TlsTerminator(credentials, counters);
  } else if (credentials) context.tls = new (await import("../net/tls/engine.js")).TlsEngine(credentials, context);
  await serve(transportKind.open(context, arrivals, terminator), context, setup);
}

async function serve(transport: Transport, context: WorkerContext, setup: WorkerSetup): Promise<void> {
  const heartbeats = new Heartbeats(setup.heartbeats);
  heartbeats.beat(setup.id);
  sendToMain({ kind: "ready" });

  const isSweeper = setup.id === 0;
  const hasTimeouts = setup.idleTimeoutSeconds > 0 || context.tls !== undefined;
  const intervalMs = isSweeper || hasTimeouts ? SHORT_BACKGROUND_INTERVAL_MS : BACKGROUND_INTERVAL_MS;
  let isSweeping = false;
  let trimmedAtMs = context.nowMs;
  const reportDamage = isSweeper ? damageReporter(context.counters) : undefined;
  // Direct readers use the server's clock, so the sweeper wakes to set it as each second begins.
  const waitMs = (): number => (isSweeper ? intervalMs - (Date.now() % intervalMs) : intervalMs);
  while (await transport.serve(isSweeping ? SWEEP_INTERVAL_MS : waitMs())) {
    heartbeats.beat(setup.id);
    context.tick();
    context.store.background.publishFlushes();
    if (isSweeper) context.store.background.noteAlive();
    isSweeping = isSweeper && sweepSlice(context.store);
    context.store.syncLog();
    if (isSweeping && context.nowMs - trimmedAtMs < intervalMs) continue;
    trimmedAtMs = context.nowMs;
    reportDamage?.();
    context.trim();
    context.tls?.runBackgroundWork();
    if (setup.idleTimeoutSeconds > 0) context.dropIdle(1000 * setup.idleTimeoutSeconds);
  }
  context.tick();
  context.store.background.close();
  reportDamage?.();
}

void reportingFailure(() => work(workerData as WorkerSetup));

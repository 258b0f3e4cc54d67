/** The life of the server, on the main thread. All that can be refused is tried before the pool is touched. */
import type { Logger } from "pino";
import { DamagedPoolError, OperatorError } from "../pmem/errors.js";
import { libc } from "../pmem/libc.js";
import { currentBootId } from "../pmem/pool-state.js";
import type { ServerFacts } from "../protocol/host.js";
import { Counters } from "../store/counters.js";
import { refusalOf, startStore } from "../store/start.js";
import { Acceptor } from "./acceptor.js";
import { announce } from "./announce.js";
import { Heartbeats } from "./heartbeats.js";
import { type Listener, listenOn, resolveEndpoints, withoutRepeats } from "./listen.js";
import { createLog, levelFor } from "./log.js";
import { returnFreedMemory } from "./malloc.js";
import type { Settings } from "./settings.js";
import { chooseTransport } from "./transports/registry.js";
import { VERSION } from "./version.js";
import { Workers } from "./workers.js";

/** `process.exit` waits for the workers, which may be asleep in the kernel or on a lock that will never be free. */
const exitAtOnce: (status: number) => void = libc.func("void _exit(int)");

const DEFAULT_HTTP_PORT = 9150;
const STOP_SIGNALS: readonly NodeJS.Signals[] = ["SIGTERM", "SIGINT", "SIGUSR1"];

/** Resolves after a clean stop. */
export async function runServer(settings: Settings): Promise<void> {
  const { threads, connectionsMax, logLevel } = settings;
  const stopSignal = new Promise<string>((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });
  returnFreedMemory();
  const log = await createLog(levelFor(settings.verbosity, logLevel), settings.logFormat);
  const transport = await chooseTransport(settings.transport);

  const listeners = await listenOn(await resolveEndpoints(settings.endpoints, settings.port), "-p");
  const listenerFds = listeners.map(({ fd }) => Acceptor.configure(fd));
  const httpListeners = await listenForHttp(listeners, settings.httpPort);

  const { file, shared, report } = await startStore({
    path: settings.poolPath,
    poolBytes: settings.poolBytes,
    indexName: settings.indexName,
    itemMaxBytes: settings.store.itemMaxBytes,
    bootId: currentBootId(),
  });
  const facts: ServerFacts = {
    version: VERSION,
    startedAt: Math.floor(Date.now() / 1000),
    threads,
    connectionsMax,
    poolBytes: file.header.poolBytes,
    indexName: file.header.indexName,
    transport: transport.name,
    start: report,
  };
  announce(log, facts, listeners, file.path);
  for (const reason of transport.passedOver) log.info(`using ${transport.name}, because ${reason}`);

  // The last row of counters is this thread's.
  const counters = Counters.share(threads + 1);
  const heartbeats = Heartbeats.share(threads);
  const workers = new Workers(
    { transport: transport.name, store: shared, options: settings.store, facts, counters, heartbeats },
    {
      verbosityChanged: (verbosity: number): void => {
        log.level = levelFor(verbosity, logLevel);
      },
      failed: (error: unknown): void => die(log, error, file.path),
    },
  );
  const ownCounters = new Counters(counters, threads);
  const acceptor = new Acceptor(listenerFds, connectionsMax, (fd) => workers.hand(fd), ownCounters, log);
  await workers.ready;

  // fastify takes a while to load, so the cache does not wait for it.
  if (httpListeners instanceof OperatorError) log.warn(`serving no HTTP: ${httpListeners.message}`);
  else if (httpListeners.length > 0) {
    const { serveHttp } = await import("./http.js");
    await serveHttp(httpListeners, new Heartbeats(heartbeats), log);
  }

  log.info(`stopping on ${await stopSignal}`);
  acceptor.stop();
  await workers.stop();
  file.markClean();
  log.info("stopped cleanly; the pool is synced");
}

/** A port that the user chose must be had. If the default one is not, the refusal is returned, to be a warning. */
async function listenForHttp(
  beside: readonly Listener[],
  chosenPort: number | undefined,
): Promise<Listener[] | OperatorError> {
  if (chosenPort === 0) return [];
  const addresses = beside.map(({ address }) => ({ ...address, port: chosenPort ?? DEFAULT_HTTP_PORT }));
  try {
    return await listenOn(withoutRepeats(addresses), "--http-port");
  } catch (error) {
    if (chosenPort === undefined && error instanceof OperatorError) return error;
    throw error;
  }
}

/** A thread that fails ends the process: a restart is cheap, and a half-alive server is not. */
function die(log: Logger, error: unknown, poolPath: string): void {
  if (error instanceof DamagedPoolError) log.fatal(refusalOf(poolPath, error).message);
  else log.fatal({ err: error }, "a worker thread failed");
  exitAtOnce(1);
}

/** The life of the server, on the main thread. All that can be refused is tried before the pool is touched. */
import { DamagedPoolError, OperatorError } from "../pmem/errors.js";
import { libc } from "../pmem/libc.js";
import { currentBootId } from "../pmem/pool-state.js";
import type { ServerFacts } from "../protocol/host.js";
import { Counters } from "../store/counters.js";
import { refusalOf, startStore } from "../store/start.js";
import { Acceptor } from "./acceptor.js";
import { announce } from "./announce.js";
import { affordableConnections } from "./descriptors.js";
import { Heartbeats } from "./heartbeats.js";
import { type Listener, listenOn, resolveEndpoints, withoutRepeats } from "./listen.js";
import { createLog, type Log } from "./log.js";
import type { Settings } from "./settings.js";
import { chooseTransport } from "./transports/registry.js";
import { inlineMore, returnFreedMemory } from "./tuning.js";
import { Verbosity } from "./verbosity.js";
import { VERSION } from "./version.js";
import { Workers } from "./workers.js";

/** `process.exit` waits for every thread, and one may be asleep on a lock that will never be free, or on the log. */
const exitAtOnce: (status: number) => void = libc.func("void _exit(int)");

const DEFAULT_HTTP_PORT = 9150;

/** Serves until `stopSignal` comes, and then ends the process. It throws only before it has started to serve. */
export async function runServer(settings: Settings, stopSignal: Promise<string>): Promise<void> {
  const { threads } = settings;
  returnFreedMemory();
  const { log, drain } = await createLog(settings.logLevel, settings.logFormat);
  const connectionsMax = affordableConnections(settings.connectionsMax, threads);
  const transport = await chooseTransport(settings.transport, threads);
  const listeners = await listenOn(await resolveEndpoints(settings.endpoints, settings.port), "-p");
  for (const { fd } of listeners) Acceptor.configure(fd);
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
  if (file.dax === "yes") log.info("the pool is on DAX, and survives the loss of power; no latency is emulated");
  if (file.dax === "without libpmem")
    log.warn("the pool is on DAX, but libpmem is missing; install it to survive the loss of power");
  if (connectionsMax < settings.connectionsMax) log.warn(`-c is lowered to ${connectionsMax}, to fit ulimit -n`);

  // The last row of counters is this thread's.
  const counters = Counters.share(threads + 1);
  const heartbeats = Heartbeats.share(threads);
  const verbosity = new Verbosity();
  verbosity.level = settings.verbosity;
  const fail = (error: unknown): Promise<void> => die({ log, drain }, error, file.path);
  const workers = new Workers(
    {
      transport: transport.name,
      store: shared,
      options: settings.store,
      latencies: settings.latencies,
      facts,
      counters,
      heartbeats,
      verbosity: verbosity.shared,
    },
    fail,
  );

  try {
    await workers.ready;
    inlineMore();
    const acceptor = new Acceptor(listeners, connectionsMax, workers, new Counters(counters, threads), log, verbosity);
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
  } catch (error) {
    return fail(error);
  }
  log.info("stopped cleanly; the pool is synced");
  await drain();
  exitAtOnce(0);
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
async function die({ log, drain }: Log, error: unknown, poolPath: string): Promise<void> {
  if (error instanceof DamagedPoolError) log.fatal(refusalOf(poolPath, error).message);
  else log.fatal({ err: error }, "a thread failed");
  await drain();
  exitAtOnce(1);
}

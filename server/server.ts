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
import { HttpService } from "./http.js";
import { type Address, formatEndpoint, Listeners, resolveEndpoints, withoutRepeats } from "./listen.js";
import { createLog, levelFor } from "./log.js";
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
  const log = await createLog(levelFor(settings.verbosity, logLevel), settings.logFormat);
  const transport = await chooseTransport(settings.transport);

  // The last row of counters is this thread's.
  const counters = Counters.share(threads + 1);
  const acceptor = new Acceptor(connectionsMax, new Counters(counters, threads), log);
  const addresses = await resolveEndpoints(settings.endpoints, settings.port);
  const listeners = await Listeners.open(addresses, "-p", () => acceptor.createServer());
  listeners.onError((error) => log.warn(`could not accept a connection: ${error.message}`));
  const http = new HttpService();
  const httpListeners = await listenForHttp(http, listeners.addresses, settings.httpPort);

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
  announce(log, facts, listeners.addresses, file.path);
  for (const reason of transport.passedOver) log.info(`using ${transport.name}, because ${reason}`);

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
  acceptor.handTo((fd) => workers.hand(fd));
  await workers.ready;

  if (httpListeners instanceof OperatorError) log.warn(`serving no HTTP: ${httpListeners.message}`);
  else if (httpListeners !== undefined) {
    httpListeners.onError((error) => log.warn(`could not accept an HTTP connection: ${error.message}`));
    await http.start(new Heartbeats(heartbeats));
    log.info(`serving HTTP on ${httpListeners.addresses.map(formatEndpoint).join(" and ")}`);
  }

  log.info(`stopping on ${await stopSignal}`);
  listeners.close();
  await workers.stop();
  file.markClean();
  log.info("stopped cleanly; the pool is synced");
}

/** A port that the user chose must be had. If the default one is not, the refusal is returned, to be a warning. */
async function listenForHttp(
  http: HttpService,
  cacheAddresses: readonly Address[],
  chosenPort: number | undefined,
): Promise<Listeners | OperatorError | undefined> {
  if (chosenPort === 0) return undefined;
  const addresses = withoutRepeats(
    cacheAddresses.map((address) => ({ ...address, port: chosenPort ?? DEFAULT_HTTP_PORT })),
  );
  try {
    return await Listeners.open(addresses, "--http-port", () => http.createServer());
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

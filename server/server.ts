/** Starts the server, runs it and stops it, on the main thread. */

import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { DamagedPoolError, OperatorError } from "../base/errors.js";
import { removeIfAllowed } from "../base/files.js";
import { unixTime } from "../base/wall-clock.js";
import { Counters } from "../metrics/counters.js";
import { Heartbeats } from "../metrics/heartbeats.js";
import type { ServerFacts } from "../protocol/host.js";
import { DAMAGE_REMEDY, refusalOf } from "../store/open/recovery.js";
import type { StartedStore } from "../store/start/start.js";
import { reportedSettings } from "./config/reported.js";
import type { Settings } from "./config/settings.js";
import { RingListener } from "./direct/ring-listener.js";
import { HTTP_CONNECTIONS_MAX } from "./http/limits.js";
import { SocketTable } from "./net/socket-table.js";
import { reportServing } from "./process/daemon.js";
import { exitAtOnce } from "./process/exit.js";
import { ownDescriptors } from "./process/limits.js";
import { createLog, type Log } from "./process/log.js";
import { removePidFile } from "./process/pid-file.js";
import { withSourceLines } from "./process/source-lines.js";
import { inlineMore, returnFreedMemory } from "./process/tuning.js";
import { VERSION } from "./process/version.js";
import { prefetchInBackground } from "./startup/pool-prefetch.js";
import { runStartup, type Startup } from "./startup/startup.js";
import { logStartup } from "./startup/startup-log.js";
import { Verbosity } from "./threads/verbosity.js";
import { type CommonSetup, Workers } from "./threads/workers.js";
import { StorageWatch } from "./watchdog/storage-watch.js";
import type { Watchdog } from "./watchdog/watchdog.js";

/** Serves until `stopSignal` comes, and then ends the process. It throws only before it has started to serve. */
export async function runServer(settings: Settings, stopSignal: Promise<string>, watchdog: Watchdog): Promise<void> {
  returnFreedMemory();
  const { log, drain } = await createLog(settings.logLevel, settings.logFormat);
  const format = settings.logFormat === "json" ? "json" : "plain";
  watchdog.writeAs(settings.logLevel === "silent" ? "none" : format, log.isLevelEnabled("info"));
  const watchdogFault = await watchdog.ready;
  // Handle any signal that came before the watchdog was listening, so that the watchdog hears of it before any long
  // work.
  await yieldToEventLoop();
  const startup = await runStartup(settings, log, watchdog);
  watchdog.notePoolReady();
  const { httpListeners, doorbell } = startup;
  const { file, gauges } = startup.store;
  const setup = setupOf(settings, startup);
  logStartup(log, setup.facts, startup, settings.notices);
  if (watchdogFault !== undefined) log.warn(`a stop has no bound, since the watchdog did not start: ${watchdogFault}`);
  watchdog.guard({ accessPath: `${file.path}.access`, access: setup.store.marks, slots: doorbell?.slots });

  const verbosity = new Verbosity(setup.verbosity);
  verbosity.level = settings.verbosity;
  const fail = (error: unknown): Promise<void> => die({ log, drain }, error, startup.store);
  const watch = new StorageWatch(startup.store, log, fail);
  const workers = new Workers(setup, fail, log);
  try {
    void prefetchInBackground(startup.store);
    await workers.ready;
    inlineMore();
    startup.secrets.publish();
    const ringListener = doorbell && new RingListener(doorbell, file.path, () => workers.serveRings(doorbell), log);
    const counters = new Counters(setup.counters, settings.threads);
    if (settings.prefixDelimiter !== undefined) counters.prefixes.startWith(settings.prefixDelimiter);
    workers.accept();
    // fastify takes a while to load, so the cache does not wait for it.
    if (httpListeners.length > 0) {
      const { serveHttp } = await import("./http/http.js");
      const sources = { facts: setup.facts, counters, gauges, heartbeats: new Heartbeats(setup.heartbeats) };
      await serveHttp(
        httpListeners,
        sources,
        () => !workers.isStopping,
        () => watch.fault,
        log,
      );
    }
    await reportServing(settings.verbosity > 0, drain);

    log.info(`stopping on ${await Promise.race([stopSignal, workers.shutdownCommand])}`);
    watchdog.noteStop();
    removeIfAllowed(settings.socketPath);
    ringListener?.stop();
    await workers.stop();
    watchdog.noteSync(file.header.poolBytes);
    watch.check();
    if (watch.fault !== undefined)
      throw new OperatorError(`the stop is not clean: ${watch.fault}`, "leave a pool's files alone while it is served");
    file.markClean();
    removePidFile(settings.pidPath);
  } catch (error) {
    return fail(error);
  }
  log.info("stopped cleanly; the pool is synced");
  await drain();
  exitAtOnce(0);
}

function setupOf(settings: Settings, startup: Startup): CommonSetup {
  const { threads } = settings;
  const { connectionsMax, listeners, httpListeners, transport, store } = startup;
  const { poolBytes, indexName } = store.file.header;
  const facts: ServerFacts = {
    version: VERSION,
    instance: startup.instance,
    startedAt: unixTime(),
    threads,
    connectionsMax,
    poolPath: store.file.path,
    poolBytes,
    indexName,
    boxDimensions: store.shared.boxDimensions,
    transport: transport.name,
    durability: settings.durability,
    start: store.report,
    settings: reportedSettings(settings, poolBytes, connectionsMax),
  };
  const ringsMax = startup.doorbell === undefined ? 0 : startup.doorbell.ringsMax + ownDescriptors(1);
  const descriptorsMax =
    connectionsMax + ownDescriptors(threads) + ringsMax + httpListeners.length * HTTP_CONNECTIONS_MAX;
  return {
    transport: transport.name,
    store: store.shared,
    options: settings.store,
    latencies: settings.latencies,
    facts,
    rules: { ...settings.rules, users: startup.secrets.users },
    tls: startup.secrets.tls,
    bufferCapBytes: settings.bufferCapBytes,
    idleTimeoutSeconds: settings.idleTimeoutSeconds,
    // One row for each worker, then one for the main thread and one for the ring thread.
    counters: Counters.share(threads + 2),
    listeners,
    sockets: SocketTable.share(
      threads,
      descriptorsMax,
      listeners.map(({ fd }) => fd),
    ),
    heartbeats: Heartbeats.share(threads),
    verbosity: new Verbosity().shared,
  };
}

/** Ends the process when any thread fails. A restart is cheap, and a server that only partly works does more harm. */
async function die({ log, drain }: Log, error: unknown, store: StartedStore): Promise<void> {
  if (error instanceof OperatorError) log.fatal(error.message);
  else {
    store.suspect();
    const guess = `a thread failed, perhaps on a damaged pool, which the next start will check; ${DAMAGE_REMEDY}`;
    if (error instanceof DamagedPoolError) log.fatal(refusalOf(store.file.path, error).message);
    else log.fatal({ err: withSourceLines(error) }, guess);
  }
  await drain();
  exitAtOnce(1);
}

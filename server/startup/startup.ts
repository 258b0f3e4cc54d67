/**
 * The steps of a start that can fail. The pool is opened only after every other step that can refuse the start has
 * passed.
 */
import type { Logger } from "pino";
import { OperatorError, quote } from "../../base/errors.js";
import { isInMemory, systemReason } from "../../base/files.js";
import { IS_LINUX } from "../../base/libc.js";
import { type Length, MIB } from "../../base/units.js";
import { loadIndex } from "../../indexes/registry.js";
import { lockInMemory, viewOf } from "../../pmem/mapping.js";
import { currentBootId } from "../../pmem/pool-state.js";
import { RINGS_MAX } from "../../protocol/ring-layout.js";
import { isMemoryPool } from "../../store/start/in-memory.js";
import { type StartedStore, startStore } from "../../store/start/start.js";
import { ServerLiveness } from "../../store/sync/server-liveness.js";
import type { Settings } from "../config/settings.js";
import { type Doorbell, openDoorbell, withoutRings } from "../direct/doorbell.js";
import { defaultHttpPort } from "../http/default-port.js";
import { Acceptor } from "../net/acceptor.js";
import { type Address, type Listener, listenOn, resolveEndpoints, withoutRepeats } from "../net/listen.js";
import { chooseTransport, type TransportChoice } from "../net/transports/registry.js";
import { listenOnPath } from "../net/unix-socket.js";
import { Identity } from "../process/identity.js";
import { affordableConnections, affordableRings, allowCoreFiles } from "../process/limits.js";
import { markServerAlive } from "../process/liveness.js";
import { memoryWarning } from "../process/memory-limit.js";
import { writePidFile } from "../process/pid-file.js";
import type { Watchdog } from "../watchdog/watchdog.js";
import { startAnywhere } from "./memory-pool.js";
import { Secrets } from "./secrets.js";

export interface Startup {
  readonly connectionsMax: number;
  readonly secrets: Secrets;
  readonly transport: TransportChoice;
  readonly listeners: readonly Listener[];
  readonly httpListeners: readonly Listener[];
  readonly store: StartedStore;
  readonly instance: string;
  /** Undefined if the server offers no request rings. */
  readonly doorbell: Doorbell | undefined;
  /** Optional features that are off, and why. They are logged at the level `info`. */
  readonly notices: readonly string[];
  /** Problems that do not stop the server. */
  readonly warnings: readonly string[];
}

/** When it returns, the process runs as the user of `-u`. */
export async function runStartup(settings: Settings, log: Logger, watchdog: Watchdog): Promise<Startup> {
  const notices: string[] = [];
  const warnings: string[] = [];
  const identity = new Identity(settings.user);
  const connectionsMax = affordableConnections(settings.connectionsMax, settings.threads);
  if (connectionsMax < settings.connectionsMax) warnings.push(`-c is lowered to ${connectionsMax}, to fit ulimit -n`);
  const ringsMax = affordableRings(RINGS_MAX, connectionsMax, settings.threads);
  if (settings.allowsCoreFiles) allowCoreFiles();
  const secrets = await Secrets.read(settings, log, warnings);
  const transport = await identity.asUser(() =>
    chooseTransport(settings.transport, settings.threads, settings.tls !== undefined),
  );
  const addresses = await resolveEndpoints(settings.endpoints, settings.port);
  const listeners = await listen(settings, addresses, identity);
  const httpListeners = await listenForHttp(settings, addresses, notices, warnings);

  const { poolPath: path, poolBytes, indexName, boxDimensions, downtimeMaxSeconds, pidPath } = settings;
  const request = { path, poolBytes, indexName, itemMaxBytes: settings.store.itemMaxBytes, bootId: currentBootId() };
  const keepsLog = settings.durability === "power";
  const onResize = (from: Length, to: Length): void =>
    log.info(`resizing ${quote(path)} from ${from / MIB} to ${to / MIB} MiB`);
  // Warn now: creating too large a pool in memory gets the process killed before the other warnings are logged.
  const tooLarge = poolBytes && memoryWarning(poolBytes);
  if (tooLarge) log.warn(tooLarge);
  const track = watchdog.noteStart(httpListeners.map(({ fd }) => fd));
  const start = settings.isPoolPathDefault ? startAnywhere : startStore;
  const store = await identity.at(path, () =>
    start({ ...request, boxDimensions, keepsLog, downtimeMaxSeconds, onResize, track }, warnings),
  );
  const foundTooLarge = poolBytes === undefined && memoryWarning(store.file.header.poolBytes);
  if (foundTooLarge) warnings.push(foundTooLarge);
  if (keepsLog && isInMemory(store.file.path)) {
    warnings.push(
      "the pool and its log are in memory, where --durability power cannot help; put them on a disk with -e",
    );
  }
  if (settings.locksMemory) lockPool(store, warnings);
  const pidFault = pidPath === undefined ? undefined : await identity.at(pidPath, () => writePidFile(pidPath));
  if (pidFault !== undefined) warnings.push(pidFault);
  const instance = markServerAlive(
    store.file.path,
    store.shared.versions,
    listeners.map(({ name }) => name),
  );
  identity.becomeUser();
  const doorbell = await offerRings(settings, store, ringsMax, notices);
  return {
    connectionsMax,
    secrets,
    transport,
    listeners,
    httpListeners,
    store,
    instance,
    doorbell,
    notices,
    warnings,
  };
}

/** A failure is only a notice: most servers have no direct client, and direct clients also work without rings. */
async function offerRings(
  settings: Settings,
  { file, shared }: StartedStore,
  ringsMax: number,
  notices: string[],
): Promise<Doorbell | undefined> {
  const isWanted = settings.hasRequestRing || (await loadIndex(file.header.indexName)).openRemote !== undefined;
  if (!isWanted || !IS_LINUX || isMemoryPool(file)) return undefined;
  if (ringsMax === 0) {
    notices.push(withoutRings("-c takes all the descriptors that ulimit -n allows"));
    return undefined;
  }
  try {
    return await openDoorbell(file.path, settings.socketMode, ringsMax, new ServerLiveness(viewOf(shared.versions)));
  } catch (error) {
    const reason = error instanceof OperatorError ? error.reason : systemReason(error);
    notices.push(withoutRings(reason));
    return undefined;
  }
}

async function listen(settings: Settings, addresses: readonly Address[], identity: Identity): Promise<Listener[]> {
  const { socketPath, socketMode, backlog } = settings;
  if (socketPath !== undefined) {
    return identity.at(socketPath, async () => {
      const listener = await listenOnPath(socketPath, socketMode, backlog);
      identity.giveToUser(socketPath);
      return [listener];
    });
  }
  const listeners = await listenOn(addresses, "-p", backlog);
  for (const { fd } of listeners) Acceptor.configure(fd);
  return listeners.map((listener) => ({
    ...listener,
    isSecure: settings.tls !== undefined && !listener.address?.isPlain,
  }));
}

/** Failing to listen is an error if the user chose the port, and only a warning for the default port. */
async function listenForHttp(
  settings: Settings,
  beside: readonly Address[],
  notices: string[],
  warnings: string[],
): Promise<Listener[]> {
  const port = settings.httpPort ?? defaultHttpPort(settings, process.env, notices);
  if (port === 0) return [];
  try {
    return await listenOn(
      withoutRepeats(beside.map((address) => ({ ...address, port }))),
      "--http-port",
      settings.backlog,
    );
  } catch (error) {
    if (settings.httpPort !== undefined || !(error instanceof OperatorError)) throw error;
    warnings.push(`serving no HTTP: ${error.message}`);
    return [];
  }
}

/** Locks only the pool and its sidecar files, because Node reserves far more address space than it uses. */
function lockPool({ shared }: StartedStore, warnings: string[]): void {
  try {
    for (const mapping of [shared.pool, shared.marks, shared.versions]) lockInMemory(mapping);
  } catch (error) {
    warnings.push(`-k cannot lock the pool in memory (${systemReason(error)}); raise ulimit -l`);
  }
}

/**
 * Keeps the client attached to the pool across restarts of the server, and checks that the pool belongs to the server
 * at the other end of the connection.
 */
import { isMainThread } from "node:worker_threads";
import { quote } from "../../base/errors.js";
import type { IndexKind } from "../../indexes/index.js";
import { BASELINE_NAMES, loadIndex, RECOMMENDED_NAMES } from "../../indexes/registry.js";
import { viewOf } from "../../pmem/mapping.js";
import { ServerLiveness } from "../../store/sync/server-liveness.js";
import type { Channel } from "../command.js";
import * as commands from "../commands.js";
import { CacheError, closedError } from "../errors.js";
import { AttachedPool } from "./attached-pool.js";
import { mapPoolFiles, type PoolFiles, unavailableError, unmapPoolFiles, wrongPoolError } from "./files.js";
import type { RoundTripHook } from "./verbs.js";

/** While reads keep finding another server's pool, the client sends `stats` at most this often. */
const VERIFY_INTERVAL_MS = 100;

/** Mappings are not freed when a worker thread exits, so these are closed at its exit. */
const openInThisWorker: Set<PoolTracker> = new Set();
if (!isMainThread) {
  process.once("exit", () => {
    for (const tracker of openInThisWorker) tracker.close();
  });
}

/**
 * The pool is the right one if its liveness record holds the instance id that the server gives in `stats`.
 *
 * `getSync` cannot wait for that reply. Until it comes, a restarted server is trusted if it listens on the same
 * addresses as the last one.
 */
export class PoolTracker {
  /** Called before the files are unmapped. */
  onDetach: () => void = () => {};
  private attached: AttachedPool | undefined;
  private trustedAddresses: number | undefined;
  private verifyStartedAtMs: number = Number.NEGATIVE_INFINITY;
  private isClosed: boolean = false;

  private constructor(
    readonly path: string,
    private readonly kinds: Map<string, IndexKind>,
    private readonly connection: Channel,
    private readonly onRoundTrip?: RoundTripHook,
  ) {}

  /**
   * Loads all the recommended indexes now, because `convert` may change the index, and `getSync` cannot wait for an
   * import.
   */
  static async start(path: string, connection: Channel, onRoundTrip?: RoundTripHook): Promise<PoolTracker> {
    const kinds = await Promise.all(RECOMMENDED_NAMES.map(async (name) => [name, await loadIndex(name)] as const));
    const tracker = new PoolTracker(path, new Map(kinds), connection, onRoundTrip);
    await tracker.verifyServer();
    if (!isMainThread) openInThisWorker.add(tracker);
    return tracker;
  }

  /** Attaches again if the server has restarted. Throws if the pool cannot be read. */
  current(): AttachedPool {
    const { attached } = this;
    return attached?.isCurrent ? attached : this.reattach();
  }

  close(): void {
    this.isClosed = true;
    openInThisWorker.delete(this);
    this.detach();
  }

  private reattach(): AttachedPool {
    if (this.isClosed) throw closedError();
    this.detach();
    return this.attach((liveness) => {
      const isTrusted = liveness.addressHash === this.trustedAddresses;
      if (isTrusted || performance.now() - this.verifyStartedAtMs >= VERIFY_INTERVAL_MS) this.verifyServerSoon();
      return isTrusted;
    });
  }

  private attach(isOurs: (liveness: ServerLiveness) => boolean): AttachedPool {
    const files = mapPoolFiles(this.path);
    try {
      this.attached = this.checkAndOpen(files, isOurs);
      return this.attached;
    } catch (error) {
      unmapPoolFiles(files);
      throw error instanceof CacheError ? error : unavailableError(this.path, String(error), error);
    }
  }

  private checkAndOpen(files: PoolFiles, isOurs: (liveness: ServerLiveness) => boolean): AttachedPool {
    const kind = this.kinds.get(files.header.indexName);
    if (!isOurs(new ServerLiveness(viewOf(files.versions))))
      throw wrongPoolError(this.path, "another server is running on it");
    if (kind === undefined)
      throw unavailableError(this.path, `its index, ${quote(files.header.indexName)}, is unknown or not yet loaded`);
    return new AttachedPool(files, kind, this.onRoundTrip);
  }

  private detach(): void {
    const { attached } = this;
    if (attached === undefined) return;
    this.attached = undefined;
    this.onDetach();
    attached.release();
  }

  private async verifyServer(): Promise<void> {
    const { instance, index } = await this.connection.send(commands.stats(undefined));
    if (BASELINE_NAMES.includes(index)) this.kinds.set(index, await loadIndex(index));
    if (this.isClosed) return;
    if (instance === undefined) throw wrongPoolError(this.path, "the server is not a stillcached");
    const isOurs = (liveness: ServerLiveness): boolean => {
      this.trustedAddresses = liveness.instance === instance ? liveness.addressHash : undefined;
      return this.trustedAddresses !== undefined;
    };
    if (this.attached?.isCurrent && isOurs(this.attached.liveness)) return;
    this.detach();
    this.attach(isOurs);
  }

  /** Errors are ignored here, because the next read gets the same error and reports it. */
  verifyServerSoon(): void {
    this.verifyStartedAtMs = performance.now();
    this.verifyServer().catch((): void => {});
  }
}

/**
 * The channel of a client that was given a pool. It reads the pool and writes through a request ring where it can, and
 * uses the connection for the rest.
 */
import { resolve } from "node:path";
import { IS_LINUX } from "../../base/libc.js";
import type { Channel, Command, DirectAccess } from "../command.js";
import { Connection } from "../connection.js";
import { CacheError, closedError } from "../errors.js";
import type { Settings } from "../settings.js";
import type { ScanOptions } from "../types.js";
import type { AttachedPool } from "./attached-pool.js";
import { Dispatcher } from "./dispatcher.js";
import { unavailableError } from "./files.js";
import { KeyCounts } from "./key-counts.js";
import { PoolTracker } from "./pool-tracker.js";
import { DirectReads, TRY_AGAIN } from "./reads.js";
import { RequestRing } from "./request-ring.js";

/** If the server gave no request ring, the first write after this time asks again. */
const RING_RETRY_MS = 1000;

export class DirectChannel implements Channel, DirectAccess {
  private readonly reads: DirectReads;
  private readonly dispatcher: Dispatcher;
  private readonly writes: KeyCounts = new KeyCounts();
  private ringAskedFor: AttachedPool | undefined;
  private ringAskedAtMs: number = 0;
  private closing: Promise<void> | undefined;

  private constructor(
    connection: Channel,
    private readonly tracker: PoolTracker,
    private readonly timeoutMs: number,
  ) {
    this.reads = new DirectReads(tracker, timeoutMs);
    this.dispatcher = new Dispatcher(connection, (key) => this.reads.encode(key), timeoutMs);
    tracker.onDetach = (): void => this.dispatcher.dropRing("CONNECTION_FAILED", "the server stopped before the reply");
  }

  static async open(settings: Settings, pool: string): Promise<DirectChannel> {
    if (!IS_LINUX) throw unavailableError(pool, "direct access needs Linux");
    let tracker: PoolTracker | undefined;
    // After a reconnection, a different server may be at the other end.
    const connection = await Connection.open(settings, (): void => tracker?.verifyServerSoon());
    try {
      tracker = await PoolTracker.start(resolve(pool), connection);
    } catch (error) {
      await connection.close();
      throw error;
    }
    const direct = new DirectChannel(connection, tracker, settings.timeoutMs);
    await direct.openRing();
    return direct;
  }

  getSync(key: string): Buffer | undefined {
    if (this.closing !== undefined) throw closedError();
    return this.reads.getSync(key);
  }

  /** Undefined unless every key can be read now, and this client has no unfinished write to any of them. */
  tryGetMany(keys: readonly string[]): (Buffer | undefined)[] | undefined {
    const values: (Buffer | undefined)[] = [];
    for (const key of keys) {
      const answer = this.mayRead(key) ? this.reads.tryGet(key) : TRY_AGAIN;
      if (answer === TRY_AGAIN) return undefined;
      values.push(answer);
    }
    return values;
  }

  tryScan(options: ScanOptions): AsyncIterableIterator<string> | undefined {
    return this.mayRead(undefined) && this.tryAttach()?.remote !== undefined ? this.reads.scan(options) : undefined;
  }

  async send<Result>(command: Command<Result>): Promise<Result> {
    if (this.closing !== undefined) throw closedError();
    if (!command.writes) return this.dispatcher.send(command);
    if (!this.dispatcher.hasRing) void this.openRing();
    this.writes.add(command.key);
    try {
      return await this.dispatcher.send(command);
    } finally {
      this.writes.remove(command.key);
    }
  }

  close(): Promise<void> {
    this.closing ??= this.dispatcher.close().then((): void => this.tracker.close());
    return this.closing;
  }

  private mayRead(key: string | undefined): boolean {
    return this.closing === undefined && !this.writes.overlaps(key);
  }

  private tryAttach(): AttachedPool | undefined {
    try {
      return this.tracker.current();
    } catch (error) {
      if (error instanceof CacheError) return undefined;
      throw error;
    }
  }

  /** Asks the server for a request ring. Until there is one, writes use the connection. */
  private async openRing(): Promise<void> {
    const attached = this.tryAttach();
    const doorbellId = attached?.liveness.doorbellId;
    if (attached === undefined || doorbellId === undefined) return;
    if (attached === this.ringAskedFor && performance.now() < this.ringAskedAtMs + RING_RETRY_MS) return;
    this.ringAskedFor = attached;
    this.ringAskedAtMs = performance.now();
    const ring = await RequestRing.open(attached.files.path, doorbellId, this.timeoutMs).catch(
      (): undefined => undefined,
    );
    const isWanted = this.closing === undefined && attached === this.tryAttach() && !this.dispatcher.hasRing;
    if (ring !== undefined && isWanted) this.dispatcher.useRing(ring, attached);
    else ring?.close();
  }
}

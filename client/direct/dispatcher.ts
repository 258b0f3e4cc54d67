/**
 * Sends each command through the request ring or the connection, so that commands on one key run in call order:
 *
 * - While a key has a command in the ring, its next command waits, and so do all later commands.
 * - While a key has a command on the connection, its next command uses the connection too.
 * - A command is sent again only if the server reports that it did nothing, as when a write's lock lease ran out.
 */
import type { Slice } from "../../base/bytes.js";
import { POLL_MS } from "../../protocol/ring-layout.js";
import { LEASE_MS, lockOf } from "../../store/sync/node-locks.js";
import type { Channel, Command } from "../command.js";
import { CacheError } from "../errors.js";
import { Queue, queueFullError, Request } from "../queue.js";
import type { AttachedPool } from "./attached-pool.js";
import { KeyCounts } from "./key-counts.js";
import { NO_LOCK, RequestRing } from "./request-ring.js";

/** Nothing wakes the client when a lock is released, so it tries again after this time. */
const LOCK_RETRY_MS = 1;
/** A command that has waited this long for a lock or a free cell uses the connection. */
const RING_WAIT_MAX_MS: number = 2 * LEASE_MS;
/**
 * While more commands than this wait, they use the connection: pipelining is three to five times as fast as taking a
 * lock for each write.
 */
const BACKLOG_MAX = 64;

export class Dispatcher implements Channel {
  private readonly unsent: Queue = new Queue();
  private readonly onConnection: KeyCounts = new KeyCounts();
  private active: { readonly ring: RequestRing; readonly attached: AttachedPool } | undefined;
  private nowMs: number = 0;
  private busyAtMs: number = 0;
  private isPolling: boolean = false;
  private timer: NodeJS.Timeout | undefined;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly connection: Channel,
    private readonly keyBytes: (key: string) => Slice,
    private readonly timeoutMs: number,
  ) {}

  get hasRing(): boolean {
    return this.active !== undefined;
  }

  useRing(ring: RequestRing, attached: AttachedPool): void {
    this.active = { ring, attached };
    ring.onWakeup(() => this.advance());
  }

  send<Result>(command: Command<Result>): Promise<Result> {
    const rejection = queueFullError(this.unsent.count, this.unsent.bytes);
    if (rejection !== undefined) return Promise.reject(rejection);
    return new Promise<unknown>((resolve, reject): void => {
      this.busyAtMs = performance.now();
      this.unsent.push(new Request(command, { atMs: this.busyAtMs + RING_WAIT_MAX_MS }, resolve, reject));
      if (!this.isPolling) this.advance();
    }) as Promise<Result>;
  }

  /** Rejects the unanswered commands in the ring, which may have run. All other commands use the connection. */
  dropRing(code: "CONNECTION_FAILED" | "TIMEOUT", reason: string): void {
    const { active } = this;
    if (active === undefined) return;
    active.ring.collectReplies(this.sendOnConnection);
    this.active = undefined;
    const error = new CacheError(code, `${reason}; the write may have happened`, { mayHaveWritten: true });
    for (const { reject } of active.ring.inFlight) reject(error);
    active.ring.close();
    this.advance();
  }

  async close(): Promise<void> {
    await new Promise<void>((resolve): void => {
      this.onIdle = resolve;
      this.advance();
    });
    this.dropRing("CONNECTION_FAILED", "the client is closed");
    await this.connection.close();
  }

  private advance(): void {
    const { active } = this;
    this.nowMs = performance.now();
    if (active?.ring.collectReplies(this.sendOnConnection)) this.busyAtMs = this.nowMs;
    if (active !== undefined && (active.ring.isLost || !active.attached.isCurrent)) {
      this.dropRing("CONNECTION_FAILED", "the mailbox was lost before the reply");
      return;
    }
    while (this.unsent.first !== undefined && this.dispatch(this.unsent.first)) this.unsent.shift();
    active?.ring.notify(active.attached.verbs);
    this.wait();
  }

  /** False if the request has to wait. */
  private dispatch(request: Request): boolean {
    const { active } = this;
    const { command } = request;
    const { key } = command;
    if (active?.ring.inFlight.some((sent) => key === undefined || sent.command.key === key)) return false;
    if (active === undefined || key === undefined || !this.suitsRing(request)) return this.sendOnConnection(request);
    if (active.ring.isFull) return false;
    const lock = this.lockFor(key, active.attached);
    if (lock === undefined) return this.sendOnConnection(request);
    if (!active.ring.enqueue(active.attached.verbs, request, lock)) return false;
    request.deadline.atMs = this.nowMs + this.timeoutMs;
    return true;
  }

  private suitsRing({ command, deadline }: Request): boolean {
    if (this.unsent.count > BACKLOG_MAX || this.nowMs >= deadline.atMs) return false;
    // A reply with a value might not fit its cell.
    const isPlainWrite = command.writes && command.reply.rowWord === undefined;
    return isPlainWrite && RequestRing.fits(command) && !this.onConnection.overlaps(command.key);
  }

  /** Undefined if writers kept changing the tree during the lookup. */
  private lockFor(key: string, { remote }: AttachedPool): number | undefined {
    try {
      return remote === undefined ? NO_LOCK : lockOf(remote.nodeFor(this.keyBytes(key)));
    } catch {
      return undefined;
    }
  }

  private readonly sendOnConnection = ({ command, resolve, reject }: Request): true => {
    this.onConnection.add(command.key);
    this.connection.send(command).then(
      (result): void => {
        this.onConnection.remove(command.key);
        resolve(result);
      },
      (error: CacheError): void => {
        this.onConnection.remove(command.key);
        reject(error);
      },
    );
    return true;
  };

  /** Polls for a moment, between turns of the event loop, and then sleeps until the server or a timer wakes it. */
  private wait(): void {
    if (this.isPolling) return;
    clearTimeout(this.timer);
    const ring = this.active?.ring;
    const sent = ring?.inFlight[0];
    if (ring === undefined || (sent === undefined && this.unsent.count === 0)) this.onIdle?.();
    else if (sent !== undefined && this.nowMs >= sent.deadline.atMs) {
      this.dropRing("TIMEOUT", `the server did not answer within ${this.timeoutMs} ms`);
    } else if (this.nowMs - this.busyAtMs < POLL_MS || (sent !== undefined && !ring.requestWakeup())) {
      this.isPolling = true;
      setImmediate(this.poll);
    } else this.timer = setTimeout(this.poll, sent === undefined ? LOCK_RETRY_MS : sent.deadline.atMs - this.nowMs);
  }

  private readonly poll = (): void => {
    this.isPolling = false;
    this.advance();
  };
}

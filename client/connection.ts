/**
 * The channel to one server. It queues requests, applies the timeout, and opens a new link when the current one fails.
 *
 * - A request is in `unsent` until its first byte is handed to a socket, and then in that link's `inFlight`.
 * - Only a read ever returns to `unsent`, at the front. So both queues are in call order, which is deadline order.
 * - Only the deadline timer keeps the process alive, and only while a request is waiting.
 */
import type { Channel, Command } from "./command.js";
import { CacheError, type CacheErrorCode, closedError } from "./errors.js";
import { handshake } from "./handshake.js";
import { Link, type LinkOwner } from "./link.js";
import { type Deadline, Queue, queueFullError, Request } from "./queue.js";
import { retriesAmong } from "./retries.js";
import type { Settings } from "./settings.js";

const BACKOFF_MIN_MS = 10;
const BACKOFF_MAX_MS = 500;

export class Connection implements Channel, LinkOwner {
  private readonly unsent: Queue = new Queue();
  private link: Link | undefined = undefined;
  /** A link whose handshake has not finished. */
  private pendingLink: Link | undefined = undefined;
  /** Why there is no link. */
  private linkError: CacheError | undefined = undefined;
  private backoffMs: number = 0;
  /** Shared by the requests of this turn of the event loop. Undefined until the first of them. */
  private turnDeadline: Deadline | undefined = undefined;
  private deadlineTimer: NodeJS.Timeout | undefined = undefined;
  private backoffTimer: NodeJS.Timeout | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;
  private finishClosing: (() => void) | undefined = undefined;

  private constructor(
    private readonly settings: Settings,
    private readonly onConnect: (() => void) | undefined,
  ) {}

  /**
   * `onConnect` runs after each connect and login, before any request goes out. If it throws, that attempt has failed.
   */
  static async open(settings: Settings, onConnect?: () => void): Promise<Connection> {
    const connection = new Connection(settings, onConnect);
    const keepAlive = setInterval((): void => {}, settings.timeoutMs);
    await connection.openLink().finally((): void => clearInterval(keepAlive));
    return connection;
  }

  send<Result>(command: Command<Result>): Promise<Result> {
    const rejection = this.rejection();
    if (rejection !== undefined) return Promise.reject(rejection);
    const isOnlyRequest = this.oldest === undefined;
    const deadline = this.turnDeadline ?? this.beginTurn();
    const answer = new Promise<unknown>((resolve, reject): void => {
      this.unsent.push(new Request(command, deadline, resolve, reject));
    });
    // Send it now, so that the server can work on it during the rest of this turn.
    if (isOnlyRequest) this.link?.write(this.unsent);
    return answer as Promise<Result>;
  }

  close(): Promise<void> {
    this.closing ??= new Promise<void>((resolve): void => {
      this.finishClosing = resolve;
    });
    this.releaseIfIdle();
    return this.closing;
  }

  onReplies(): void {
    this.backoffMs = 0;
    this.releaseIfIdle();
  }

  onDrain(): void {
    this.link?.write(this.unsent);
  }

  onLoss(unanswered: Request[], cause: CacheError): void {
    this.link = undefined;
    this.linkError = cause;
    const nowMs = performance.now();
    const retries = retriesAmong(unanswered);
    const later = this.unsent.takeAll();
    const late = errorsOf(
      "TIMEOUT",
      `${this.settings.addressText} did not answer within ${this.settings.timeoutMs} ms`,
    );
    const lost = errorsOf("CONNECTION_FAILED", `the connection was lost before the reply (${cause.message})`, cause);
    for (const request of unanswered) {
      const isLate = request.deadline.atMs <= nowMs;
      if (isLate || !retries.has(request)) request.reject((isLate ? late : lost)[request.command.writes ? 1 : 0]);
      else {
        request.isRetry = true;
        this.unsent.push(request);
      }
    }
    for (const request of later) this.unsent.push(request);
    this.reconnectLater();
    this.releaseIfIdle();
  }

  private get oldest(): Request | undefined {
    return this.link?.inFlight.first ?? this.unsent.first;
  }

  private get isClosed(): boolean {
    return this.closing !== undefined && this.oldest === undefined;
  }

  private rejection(): CacheError | undefined {
    if (this.closing !== undefined) return closedError();
    const { unsent, link } = this;
    return queueFullError(unsent.count + (link?.inFlight.count ?? 0), unsent.bytes + (link?.inFlight.bytes ?? 0));
  }

  /** At the end of the turn, its remaining requests are sent together, and the timeout starts for all of them. */
  private beginTurn(): Deadline {
    const deadline = { atMs: Number.POSITIVE_INFINITY };
    this.turnDeadline = deadline;
    process.nextTick((): void => {
      this.turnDeadline = undefined;
      this.link?.write(this.unsent);
      deadline.atMs = performance.now() + this.settings.timeoutMs;
      this.startDeadlineTimer();
    });
    return deadline;
  }

  /** A running timer is kept, because that is cheaper than moving it. At worst it fires early. */
  private startDeadlineTimer(): void {
    const { oldest } = this;
    if (oldest === undefined) return;
    this.deadlineTimer ??= setTimeout(
      // If this process was too busy to read, replies may be waiting. `setImmediate` lets them be read first.
      (): void => void setImmediate((): void => this.failLateRequests()),
      Math.max(1, Math.min(Math.ceil(oldest.deadline.atMs - performance.now()), this.settings.timeoutMs)),
    );
    this.deadlineTimer.ref();
  }

  private failLateRequests(): void {
    const { link, unsent, settings } = this;
    const nowMs = performance.now();
    const isLate = ({ first }: Queue): boolean => first !== undefined && first.deadline.atMs <= nowMs;
    const cause = this.linkError;
    this.deadlineTimer = undefined;
    if (link !== undefined && isLate(link.inFlight))
      link.fail(new CacheError("TIMEOUT", "an earlier request timed out"));
    if (isLate(unsent)) {
      const message = `the request could not be sent to ${settings.addressText} within ${settings.timeoutMs} ms`;
      const error = new CacheError("TIMEOUT", cause === undefined ? message : `${message} (${cause.message})`, {
        cause,
      });
      while (isLate(unsent)) unsent.shift()?.reject(error);
    }
    this.startDeadlineTimer();
    this.releaseIfIdle();
  }

  private releaseIfIdle(): void {
    if (this.oldest !== undefined) return;
    this.deadlineTimer?.unref();
    if (this.closing === undefined) return;
    clearTimeout(this.deadlineTimer);
    clearTimeout(this.backoffTimer);
    (this.link ?? this.pendingLink)?.fail(closedError());
    this.finishClosing?.();
  }

  private async openLink(): Promise<void> {
    const link = new Link(this.settings);
    this.pendingLink = link;
    try {
      await handshake(link, this.settings);
      if (link.failure !== undefined) throw link.failure;
      this.onConnect?.();
    } catch (error) {
      link.fail(asCacheError(error));
      throw error;
    } finally {
      this.pendingLink = undefined;
    }
    link.owner = this;
    this.link = link;
    this.linkError = undefined;
    link.write(this.unsent);
  }

  /** The random jitter keeps many clients from reconnecting at the same moment. */
  private reconnectLater(): void {
    if (this.isClosed) return;
    const delayMs = this.backoffMs * (0.5 + Math.random() / 2);
    this.backoffMs = Math.min(Math.max(2 * this.backoffMs, BACKOFF_MIN_MS), BACKOFF_MAX_MS);
    this.backoffTimer = setTimeout((): void => void this.reconnect(), delayMs).unref();
  }

  private async reconnect(): Promise<void> {
    try {
      await this.openLink();
    } catch (error) {
      this.linkError = asCacheError(error);
      // A wrong password will still be wrong at the next attempt, so fail the requests now.
      if (this.linkError.code === "LOGIN_FAILED")
        for (const request of this.unsent.takeAll()) request.reject(this.linkError);
      this.reconnectLater();
      this.releaseIfIdle();
    }
  }
}

/** All failed requests share these two errors, because a million stack traces would take seconds. */
function errorsOf(
  code: CacheErrorCode,
  message: string,
  cause?: CacheError,
): [ofRead: CacheError, ofWrite: CacheError] {
  return [
    new CacheError(code, message, { cause }),
    new CacheError(code, `${message}; the write may have happened`, { cause, mayHaveWritten: true }),
  ];
}

function asCacheError(error: unknown): CacheError {
  return error instanceof CacheError ? error : new CacheError("CONNECTION_FAILED", String(error), { cause: error });
}

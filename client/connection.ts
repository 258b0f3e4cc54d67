/**
 * The channel to one server, over one link after another.
 *
 * - A request is in `unsent` until its first byte is handed to a socket, and then in that link's `inFlight`.
 * - Only a read ever goes back, and to the front. So both queues are in the order of the calls, and of the deadlines.
 * - The timer alone keeps the process alive, and only while somebody waits.
 */
import type { Channel, Command } from "./command.js";
import { CacheError, type CacheErrorCode, closedError } from "./errors.js";
import { greet } from "./greeting.js";
import { Link, type LinkOwner } from "./link.js";
import { type Deadline, Queue, Request, refusalAt } from "./queue.js";
import { retriesAmong } from "./retries.js";
import type { Settings } from "./settings.js";

const BACKOFF_MIN_MS = 10;
const BACKOFF_MAX_MS = 500;

export class Connection implements Channel, LinkOwner {
  private readonly unsent: Queue = new Queue();
  private link: Link | undefined = undefined;
  /** A link that is still being greeted. */
  private candidate: Link | undefined = undefined;
  /** Why there is no link. */
  private outage: CacheError | undefined = undefined;
  private backoffMs: number = 0;
  /** Defined from this turn's first request until the turn's end. */
  private turnDeadline: Deadline | undefined = undefined;
  private deadlineTimer: NodeJS.Timeout | undefined = undefined;
  private backoffTimer: NodeJS.Timeout | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;
  private finishClosing: (() => void) | undefined = undefined;

  private constructor(
    private readonly settings: Settings,
    private readonly onConnect: (() => void) | undefined,
  ) {}

  /** `onConnect` runs after each connect and login, before any request goes out. If it throws, that attempt has failed. */
  static async open(settings: Settings, onConnect?: () => void): Promise<Connection> {
    const connection = new Connection(settings, onConnect);
    const keepAlive = setInterval((): void => {}, settings.timeoutMs);
    await connection.dial().finally((): void => clearInterval(keepAlive));
    return connection;
  }

  send<Result>(command: Command<Result>): Promise<Result> {
    const refusal = this.refusal();
    if (refusal !== undefined) return Promise.reject(refusal);
    const isAlone = this.oldest === undefined;
    const deadline = this.turnDeadline ?? this.beginTurn();
    const answer = new Promise<unknown>((resolve, reject): void => {
      this.unsent.push(new Request(command, deadline, resolve, reject));
    });
    // The server can start on it, while this turn goes on.
    if (isAlone) this.link?.write(this.unsent);
    return answer as Promise<Result>;
  }

  close(): Promise<void> {
    this.closing ??= new Promise<void>((resolve): void => {
      this.finishClosing = resolve;
    });
    this.restIfIdle();
    return this.closing;
  }

  onReplies(): void {
    this.backoffMs = 0;
    this.restIfIdle();
  }

  onDrain(): void {
    this.link?.write(this.unsent);
  }

  onLoss(unanswered: Request[], cause: CacheError): void {
    this.link = undefined;
    this.outage = cause;
    const nowMs = performance.now();
    const retries = retriesAmong(unanswered);
    const later = this.unsent.takeAll();
    const late = errorsOf("TIMEOUT", `${this.settings.place} did not answer within ${this.settings.timeoutMs} ms`);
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
    this.redialLater();
    this.restIfIdle();
  }

  private get oldest(): Request | undefined {
    return this.link?.inFlight.first ?? this.unsent.first;
  }

  private get isClosed(): boolean {
    return this.closing !== undefined && this.oldest === undefined;
  }

  private refusal(): CacheError | undefined {
    if (this.closing !== undefined) return closedError();
    const { unsent, link } = this;
    return refusalAt(unsent.count + (link?.inFlight.count ?? 0), unsent.bytes + (link?.inFlight.bytes ?? 0));
  }

  /** The other requests of a turn go out together at its end, and the time of all starts then. */
  private beginTurn(): Deadline {
    const deadline = { atMs: Number.POSITIVE_INFINITY };
    this.turnDeadline = deadline;
    process.nextTick((): void => {
      this.turnDeadline = undefined;
      this.link?.write(this.unsent);
      deadline.atMs = performance.now() + this.settings.timeoutMs;
      this.watchOldest();
    });
    return deadline;
  }

  /** A timer that is running already is early at worst, and cheaper to keep than to move. */
  private watchOldest(): void {
    const { oldest } = this;
    if (oldest === undefined) return;
    this.deadlineTimer ??= setTimeout(
      // If this process was the busy one, the replies are there, and get read first.
      (): void => void setImmediate((): void => this.expire()),
      Math.max(1, Math.min(Math.ceil(oldest.deadline.atMs - performance.now()), this.settings.timeoutMs)),
    );
    this.deadlineTimer.ref();
  }

  private expire(): void {
    const { link, unsent, settings } = this;
    const nowMs = performance.now();
    const isLate = ({ first }: Queue): boolean => first !== undefined && first.deadline.atMs <= nowMs;
    const cause = this.outage;
    this.deadlineTimer = undefined;
    if (link !== undefined && isLate(link.inFlight))
      link.fail(new CacheError("TIMEOUT", "an earlier request timed out"));
    if (isLate(unsent)) {
      const message = `the request could not be sent to ${settings.place} within ${settings.timeoutMs} ms`;
      const error = new CacheError("TIMEOUT", cause === undefined ? message : `${message} (${cause.message})`, {
        cause,
      });
      while (isLate(unsent)) unsent.shift()?.reject(error);
    }
    this.watchOldest();
    this.restIfIdle();
  }

  private restIfIdle(): void {
    if (this.oldest !== undefined) return;
    this.deadlineTimer?.unref();
    if (this.closing === undefined) return;
    clearTimeout(this.deadlineTimer);
    clearTimeout(this.backoffTimer);
    (this.link ?? this.candidate)?.fail(closedError());
    this.finishClosing?.();
  }

  private async dial(): Promise<void> {
    const link = new Link(this.settings);
    this.candidate = link;
    try {
      await greet(link, this.settings);
      if (link.failure !== undefined) throw link.failure;
      this.onConnect?.();
    } catch (error) {
      link.fail(asCacheError(error));
      throw error;
    } finally {
      this.candidate = undefined;
    }
    link.owner = this;
    this.link = link;
    this.outage = undefined;
    link.write(this.unsent);
  }

  /** The jitter keeps many clients from coming back at the same moment. */
  private redialLater(): void {
    if (this.isClosed) return;
    const delayMs = this.backoffMs * (0.5 + Math.random() / 2);
    this.backoffMs = Math.min(Math.max(2 * this.backoffMs, BACKOFF_MIN_MS), BACKOFF_MAX_MS);
    this.backoffTimer = setTimeout((): void => void this.redial(), delayMs).unref();
  }

  private async redial(): Promise<void> {
    try {
      await this.dial();
    } catch (error) {
      this.outage = asCacheError(error);
      // Waiting does not mend a password.
      if (this.outage.code === "LOGIN_FAILED") for (const request of this.unsent.takeAll()) request.reject(this.outage);
      this.redialLater();
      this.restIfIdle();
    }
  }
}

/** Many requests share them, since taking a million stack traces would take seconds. */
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

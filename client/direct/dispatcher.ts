/**
 * Sends each command by the mailbox or by the connection, so that those on one key run in the order of their calls:
 *
 * - While a key has a command in the ring, its next one waits, and so do all behind that.
 * - While it has one on the connection, its next one follows it there.
 * - The server says so if a write came too late for its lease. Only such a write is ever staged again.
 */
import type { Slice } from "../../pmem/bytes.js";
import { POLL_MS, Verdict } from "../../protocol/mailbox.js";
import { lockOf } from "../../store/node-locks.js";
import type { Channel, Command } from "../command.js";
import { CacheError } from "../errors.js";
import { Queue, Request, refusalAt } from "../queue.js";
import type { Attachment } from "./attachment.js";
import { KeyCounts } from "./key-counts.js";
import { Mailbox, NO_LOCK } from "./mailbox.js";

/** No bell tells of a lock that has come free. */
const LOCK_RETRY_MS = 1;

/** What a dispatcher needs to know of the pool. */
export interface Routing {
  takesMailbox(command: Command<unknown>): boolean;
  keyBytes(key: string): Slice;
}

export class Dispatcher implements Channel {
  private readonly unsent: Queue = new Queue();
  private readonly late: Request[] = [];
  private readonly onConnection: KeyCounts = new KeyCounts();
  private lane: { readonly mailbox: Mailbox; readonly attachment: Attachment } | undefined;
  private busyAtMs: number = 0;
  private isPolling: boolean = false;
  private timer: NodeJS.Timeout | undefined;
  private onIdle: (() => void) | undefined;

  constructor(
    private readonly connection: Channel,
    private readonly routing: Routing,
    private readonly timeoutMs: number,
  ) {}

  get hasMailbox(): boolean {
    return this.lane !== undefined;
  }

  adopt(mailbox: Mailbox, attachment: Attachment): void {
    this.lane = { mailbox, attachment };
    mailbox.onNews(() => this.pump());
  }

  send<Result>(command: Command<Result>): Promise<Result> {
    const refusal = refusalAt(this.unsent.count, this.unsent.bytes);
    if (refusal !== undefined) return Promise.reject(refusal);
    return new Promise<unknown>((resolve, reject): void => {
      this.busyAtMs = performance.now();
      this.unsent.push(new Request(command, { atMs: this.busyAtMs + this.timeoutMs }, resolve, reject));
      if (!this.isPolling) this.pump();
    }) as Promise<Result>;
  }

  /** What is in the ring and has no answer may have run. All else goes by the connection. */
  dropMailbox(code: "CONNECTION_FAILED" | "TIMEOUT", reason: string): void {
    const { lane } = this;
    if (lane === undefined) return;
    lane.mailbox.collect(this.redo);
    this.lane = undefined;
    for (const { command, reject } of lane.mailbox.inRing) {
      const message = command.writes ? `${reason}; the write may have happened` : reason;
      reject(new CacheError(code, message, { mayHaveWritten: command.writes }));
    }
    lane.mailbox.close();
    this.pump();
  }

  async close(): Promise<void> {
    await new Promise<void>((resolve): void => {
      this.onIdle = resolve;
      this.pump();
    });
    this.dropMailbox("CONNECTION_FAILED", "the client is closed");
    await this.connection.close();
  }

  private get next(): Request | undefined {
    return this.late[0] ?? this.unsent.first;
  }

  private pump(): void {
    const { lane } = this;
    if (lane?.mailbox.collect(this.redo)) this.busyAtMs = performance.now();
    if (lane !== undefined && (lane.mailbox.isLost || !lane.attachment.isCurrent)) {
      this.dropMailbox("CONNECTION_FAILED", "the mailbox was lost before the reply");
      return;
    }
    for (let request = this.next; request !== undefined && this.dispatch(request); request = this.next) {
      if (this.late.shift() === undefined) this.unsent.shift();
    }
    lane?.mailbox.notify(lane.attachment.verbs);
    this.wait();
  }

  /** False if it has to wait. */
  private dispatch(request: Request): boolean {
    const { lane } = this;
    const { command } = request;
    const { key } = command;
    if (lane?.mailbox.inRing.some((staged) => key === undefined || staged.command.key === key)) return false;
    const isForMailbox = !request.isRetry && Mailbox.fits(command) && this.routing.takesMailbox(command);
    if (lane === undefined || key === undefined || !isForMailbox || this.onConnection.concerns(key))
      return this.forward(request);
    if (lane.mailbox.isFull) return false;
    const lock = command.writes ? this.lockFor(key, lane.attachment) : NO_LOCK;
    return lock === undefined ? this.forward(request) : lane.mailbox.stage(lane.attachment.verbs, request, lock);
  }

  /** Undefined if the tree would not hold still. */
  private lockFor(key: string, { remote }: Attachment): number | undefined {
    try {
      return remote === undefined ? NO_LOCK : lockOf(remote.nodeFor(this.routing.keyBytes(key)));
    } catch {
      return undefined;
    }
  }

  private forward({ command, resolve, reject }: Request): true {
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
  }

  private readonly redo = (request: Request, verdict: Verdict): void => {
    request.isRetry = verdict === Verdict.tooLarge;
    this.late.push(request);
  };

  /** Polls for a moment, between turns of the event loop, and then sleeps until a bell or a timer. */
  private wait(): void {
    if (this.isPolling) return;
    clearTimeout(this.timer);
    const mailbox = this.lane?.mailbox;
    const staged = mailbox?.inRing[0];
    const oldest = staged ?? this.next;
    if (mailbox === undefined || oldest === undefined) {
      this.onIdle?.();
      return;
    }
    const nowMs = performance.now();
    if (nowMs >= oldest.deadline.atMs) this.expire(nowMs, staged !== undefined);
    else if (nowMs - this.busyAtMs < POLL_MS || (staged !== undefined && !mailbox.fallsAsleep())) {
      this.isPolling = true;
      setImmediate(this.poll);
    } else this.timer = setTimeout(this.poll, staged === undefined ? LOCK_RETRY_MS : oldest.deadline.atMs - nowMs);
  }

  private readonly poll = (): void => {
    this.isPolling = false;
    this.pump();
  };

  private expire(nowMs: number, isStaged: boolean): void {
    const error = new CacheError("TIMEOUT", `the request could not be sent within ${this.timeoutMs} ms`);
    while (this.next !== undefined && this.next.deadline.atMs <= nowMs)
      (this.late.shift() ?? this.unsent.shift())?.reject(error);
    if (isStaged) this.dropMailbox("TIMEOUT", `the server did not answer within ${this.timeoutMs} ms`);
    else setImmediate(this.poll);
  }
}

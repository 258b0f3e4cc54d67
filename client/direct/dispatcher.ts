/**
 * Sends each command by the mailbox or by the connection, so that those on one key run in the order of their calls:
 *
 * - While a key has a command in the ring, its next one waits, and so do all behind that.
 * - While it has one on the connection, its next one follows it there.
 * - The server says so if it did nothing, as for a write that outlasted its lease. Only then is a command sent again.
 */
import type { Slice } from "../../pmem/bytes.js";
import { POLL_MS } from "../../protocol/mailbox.js";
import { LEASE_MS, lockOf } from "../../store/node-locks.js";
import type { Channel, Command } from "../command.js";
import { CacheError } from "../errors.js";
import { Queue, Request, refusalAt } from "../queue.js";
import type { Attachment } from "./attachment.js";
import { KeyCounts } from "./key-counts.js";
import { Mailbox, NO_LOCK } from "./mailbox.js";

/** No bell tells of a lock that has come free. */
const LOCK_RETRY_MS = 1;
/** A command that has waited this long for a lock or a cell goes by the connection. */
const PATIENCE_MS: number = 2 * LEASE_MS;
/** So does the bulk of a burst, which a pipeline carries three to five times as fast as a lock for each write allows. */
const BACKLOG_MAX = 64;

export class Dispatcher implements Channel {
  private readonly unsent: Queue = new Queue();
  private readonly onConnection: KeyCounts = new KeyCounts();
  private lane: { readonly mailbox: Mailbox; readonly attachment: Attachment } | undefined;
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
      this.unsent.push(new Request(command, { atMs: this.busyAtMs + PATIENCE_MS }, resolve, reject));
      if (!this.isPolling) this.pump();
    }) as Promise<Result>;
  }

  /** What is in the ring and has no answer may have run. All else goes by the connection. */
  dropMailbox(code: "CONNECTION_FAILED" | "TIMEOUT", reason: string): void {
    const { lane } = this;
    if (lane === undefined) return;
    lane.mailbox.collect(this.forward);
    this.lane = undefined;
    const error = new CacheError(code, `${reason}; the write may have happened`, { mayHaveWritten: true });
    for (const { reject } of lane.mailbox.inRing) reject(error);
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

  private pump(): void {
    const { lane } = this;
    this.nowMs = performance.now();
    if (lane?.mailbox.collect(this.forward)) this.busyAtMs = this.nowMs;
    if (lane !== undefined && (lane.mailbox.isLost || !lane.attachment.isCurrent)) {
      this.dropMailbox("CONNECTION_FAILED", "the mailbox was lost before the reply");
      return;
    }
    while (this.unsent.first !== undefined && this.dispatch(this.unsent.first)) this.unsent.shift();
    lane?.mailbox.notify(lane.attachment.verbs);
    this.wait();
  }

  /** False if it has to wait. */
  private dispatch(request: Request): boolean {
    const { lane } = this;
    const { command } = request;
    const { key } = command;
    if (lane?.mailbox.inRing.some((staged) => key === undefined || staged.command.key === key)) return false;
    if (lane === undefined || key === undefined || !this.suitsMailbox(request)) return this.forward(request);
    if (lane.mailbox.isFull) return false;
    const lock = this.lockFor(key, lane.attachment);
    if (lock === undefined) return this.forward(request);
    if (!lane.mailbox.stage(lane.attachment.verbs, request, lock)) return false;
    request.deadline.atMs = this.nowMs + this.timeoutMs;
    return true;
  }

  private suitsMailbox({ command, deadline }: Request): boolean {
    if (this.unsent.count > BACKLOG_MAX || this.nowMs >= deadline.atMs) return false;
    // A reply with a value might not fit its cell.
    const isPlainWrite = command.writes && command.reply.rowWord === undefined;
    return isPlainWrite && Mailbox.fits(command) && !this.onConnection.concerns(command.key);
  }

  /** Undefined if the tree would not hold still. */
  private lockFor(key: string, { remote }: Attachment): number | undefined {
    try {
      return remote === undefined ? NO_LOCK : lockOf(remote.nodeFor(this.keyBytes(key)));
    } catch {
      return undefined;
    }
  }

  private readonly forward = ({ command, resolve, reject }: Request): true => {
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

  /** Polls for a moment, between turns of the event loop, and then sleeps until a bell or a timer. */
  private wait(): void {
    if (this.isPolling) return;
    clearTimeout(this.timer);
    const mailbox = this.lane?.mailbox;
    const staged = mailbox?.inRing[0];
    if (mailbox === undefined || (staged === undefined && this.unsent.count === 0)) this.onIdle?.();
    else if (staged !== undefined && this.nowMs >= staged.deadline.atMs) {
      this.dropMailbox("TIMEOUT", `the server did not answer within ${this.timeoutMs} ms`);
    } else if (this.nowMs - this.busyAtMs < POLL_MS || (staged !== undefined && !mailbox.fallsAsleep())) {
      this.isPolling = true;
      setImmediate(this.poll);
    } else this.timer = setTimeout(this.poll, staged === undefined ? LOCK_RETRY_MS : staged.deadline.atMs - this.nowMs);
  }

  private readonly poll = (): void => {
    this.isPolling = false;
    this.pump();
  };
}

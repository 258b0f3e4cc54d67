import type { Bytes } from "../pmem/bytes.js";
import type { Offset } from "../pmem/units.js";
import { Phase, Session } from "../protocol/session.js";
import type { TextProtocol } from "../protocol/text/text-protocol.js";
import type { BufferPool } from "./buffer-pool.js";
import { Spool } from "./spool.js";

/**
 * One client, as every transport treats it. Requests normally run straight from the thread's receive buffer, and
 * replies go straight from its output; only what is left over is copied here.
 *
 * Back-pressure is one rule: while replies are unsent, no request runs. A transport then also stops reading, so a
 * connection holds at most one request and one turn of replies, plus what the transport had already read.
 */
export class Connection {
  readonly inbox: Spool;
  readonly outbox: Spool;
  /** The client will send no more. What it has sent is still answered. */
  hasEnded: boolean = false;
  private readonly session: Session = new Session();

  constructor(
    readonly fd: number,
    private readonly protocol: TextProtocol,
    pool: BufferPool,
  ) {
    this.inbox = new Spool(pool);
    this.outbox = new Spool(pool);
  }

  /** It has replies to send or requests to run, and can do either once its socket is writable. */
  get isBusy(): boolean {
    return this.outbox.length > 0 || this.inbox.length >= this.session.needed;
  }

  get isFinished(): boolean {
    return !this.isBusy && (this.hasEnded || this.session.phase === Phase.closed);
  }

  /** Takes bytes from the client, and runs a turn if it may. Replies go to the thread's output. */
  receive(input: Bytes, start: Offset, end: Offset): void {
    if (this.inbox.length > 0 || this.outbox.length > 0) {
      this.inbox.append(input, start, end);
      this.resume();
      return;
    }
    const stop = this.protocol.consume(this.session, input, start, end);
    if (stop < end) this.inbox.append(input, stop, end);
  }

  /** Runs a turn of the requests that are held, if it may. */
  resume(): void {
    const { inbox, session } = this;
    if (this.outbox.length > 0 || inbox.length < session.needed) return;
    inbox.dropTo(this.protocol.consume(session, inbox.bytes, inbox.start, inbox.end));
  }

  /** Gives up on a client that cannot be reached. */
  abandon(): void {
    this.inbox.dropTo(this.inbox.end);
    this.outbox.dropTo(this.outbox.end);
    this.session.phase = Phase.closed;
    this.hasEnded = true;
  }
}

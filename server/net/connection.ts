/**
 * One client, as every transport treats it. Requests normally run straight from the thread's receive buffer, and
 * replies go straight from its output; only what is left over is copied here.
 *
 * Back-pressure is one rule: while replies are unsent, no request runs. A transport then also stops reading, so a
 * connection holds at most one request and one turn of replies, plus what the transport had already read.
 */

import type { Bytes } from "../../base/bytes.js";
import type { Length, Offset } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import { addressOf } from "../../pmem/mapping.js";
import { Phase, Session } from "../../protocol/session.js";
import type { Watermark } from "../../store/changes/change-stream.js";
import { Ticket } from "./buffers/admission.js";
import type { BufferHolder } from "./buffers/budget.js";
import { ByteQueue } from "./buffers/byte-queue.js";
import { Activity } from "./socket-table.js";
import type { Waiter } from "./wait-list.js";
import type { WorkerContext } from "./worker-context.js";

/** A connection that waits for memory tries again after this long. */
const DEFERRED_RETRY_MS = 20;
/** A larger request needs admission. */
const SMALL_REQUEST_BYTES: Length = 32 * 1024;
/** After a large value, the client is expected to send another for this many turns. */
const LARGE_VALUE_TURNS = 16;

export abstract class Connection implements BufferHolder, Waiter {
  readonly inbox: ByteQueue;
  readonly outbox: ByteQueue;
  /** The client will send no more. What it has sent is still answered. */
  hasEnded: boolean = false;
  private readonly session: Session = new Session();
  readonly ticket: Ticket = new Ticket();
  private awaitsAdmission: boolean = false;
  private hasCompletedRequest: boolean = false;
  /** It starts at 1, because a new client's first request may be large. */
  private largeValueTurnsLeft: number = 1;
  private activeAtMs: number;
  /** What the replies of its last turn wait for at the gate. */
  private readonly watermark: Watermark = [];
  /** Those replies are in its outbox, and must not be sent yet. */
  private isHeld: boolean = false;
  private retryAtMs: number = 0;

  constructor(
    readonly fd: number,
    protected readonly context: WorkerContext,
  ) {
    this.inbox = new ByteQueue(context.budget, this, false);
    this.outbox = new ByteQueue(context.budget, this, true);
    this.activeAtMs = context.nowMs;
    this.session.mayReserve = true;
    context.connections.add(this);
    this.publish(Activity.waiting);
  }

  /** It has replies to send or requests to run. */
  get hasWork(): boolean {
    return this.outbox.length > 0 || this.hasUsableInput || this.awaitsAdmission;
  }

  /** It needs a turn even if no more input comes. */
  get isBusy(): boolean {
    return this.hasWork;
  }

  /** It is busy, but waits for memory and not for its socket. */
  get isDeferred(): boolean {
    return (this.session.isDeferred || this.awaitsAdmission) && this.outbox.length === 0;
  }

  /** It waits for the reply gate or for memory, and not for its socket. The transport must then call `wait`. */
  get mustWait(): boolean {
    return this.isHeld || this.isDeferred;
  }

  get isReady(): boolean {
    return this.isHeld ? this.context.gate.isOpenFor(this.watermark) : this.context.nowMs >= this.retryAtMs;
  }

  /** Whether its outbox has replies that may be sent. */
  get hasSendable(): boolean {
    return this.outbox.length > 0 && !this.isHeld;
  }

  get isFinished(): boolean {
    return !this.isBusy && (this.hasEnded || this.isClosing);
  }

  /** It will run no more requests, as after `quit`. */
  get isClosing(): boolean {
    return this.session.phase === Phase.closed;
  }

  /**
   * While this is true, a transport reads only a little at a time. The rest of a large value then stays in the kernel
   * until it is admitted, and can be read straight into its buffer.
   */
  get expectsLargeValue(): boolean {
    return this.largeValueTurnsLeft > 0 || this.context.budget.hasWaitingValues;
  }

  /** How many bytes a transport may now read straight to their place: the rest of a large value, or what ends its request. */
  get valueBytesDue(): Length {
    const { reserved, headBytes, needed } = this.session;
    if (reserved === undefined) return this.ticket.isGranted && this.awaitsValue ? needed - this.inbox.length : 0;
    if (reserved.bytesDue === 0) return Math.max(needed - this.inbox.length, 0);
    return this.inbox.length === headBytes ? reserved.bytesDue : 0;
  }

  get heldBytes(): Length {
    return this.inbox.capacity + this.outbox.capacity;
  }

  get holdsReplies(): boolean {
    return this.outbox.length > 0;
  }

  get idleMs(): number {
    return this.context.nowMs - this.activeAtMs;
  }

  get stalledMs(): number {
    return this.ticket.isGranted && this.ticket.queue?.hasWaiters ? this.context.nowMs - this.ticket.progressAtMs : 0;
  }

  /** Lets the protocols prefetch for input that `receive` will soon be given. */
  prefetch(input: Bytes, start: Offset, end: Offset): void {
    if (this.inbox.length === 0) this.context.protocols.prefetcher.add(this.session, input, start, end);
  }

  /** Takes bytes from the client, and runs a turn if it may. Replies go to the thread's output. */
  receive(input: Bytes, start: Offset, end: Offset): void {
    if (!this.holdsReplies) this.noteProgress();
    if (this.inbox.length > 0 || this.outbox.length > 0) {
      this.keepInput(input, start, end);
      this.resume();
      return;
    }
    const stop = this.runTurn(input, start, end, true);
    if (stop === end) return;
    const headEnd = this.session.reserved === undefined ? end : stop + this.session.headBytes;
    this.inbox.append(input, stop, headEnd);
    this.keepInput(input, headEnd, end);
    this.seekAdmission();
  }

  /** Runs a turn of the requests that are held, if it may. */
  resume(): void {
    const { inbox } = this;
    if (this.outbox.length > 0) return;
    this.moveValueToPool();
    if (this.hasUsableInput) inbox.dropTo(this.runTurn(inbox.bytes, inbox.start, inbox.end, false));
    else this.publish(inbox.length > 0 ? Activity.reading : Activity.waiting);
    this.moveValueToPool();
    this.seekAdmission();
  }

  /** A transport asks this before it sends the replies of a turn. If they may not leave yet, they go to the outbox. */
  maySend(replies: Bytes, start: Offset, end: Offset): boolean {
    if (this.context.gate.isOpenFor(this.watermark)) return true;
    this.keepUnsent(replies, start, end);
    this.isHeld = true;
    return false;
  }

  wait(): void {
    this.retryAtMs = this.context.nowMs + DEFERRED_RETRY_MS;
    this.context.waits.add(this);
  }

  wake(): void {
    this.isHeld = false;
    this.scheduleTurn();
  }

  /** Keeps the replies that the socket did not take. */
  keepUnsent(replies: Bytes, start: Offset, end: Offset): void {
    this.outbox.append(replies, start, end);
    this.publish(Activity.writing);
  }

  noteProgress(): void {
    this.activeAtMs = this.context.nowMs;
  }

  shed(closes: boolean): void {
    const { inbox, session } = this;
    if (closes || !this.awaitsValue || this.holdsReplies || session.reserved !== undefined)
      this.drop(Counter.connectionsShed);
    else if (!session.isShed) {
      // Keep the request's head. It is parsed again when more of the value comes, and the request is then refused.
      this.returnTicket();
      session.isShed = true;
      session.shedBytes = inbox.length - session.headBytes;
      session.needed = session.headBytes + 1;
      inbox.keepFirst(session.headBytes);
      this.context.counters.add(Counter.valuesShed, 1);
    }
  }

  /** Ends the connection from outside its turn. */
  drop(reason: Counter): void {
    this.context.counters.add(reason, 1);
    this.disconnect();
  }

  /** The same, without counting a reason. */
  disconnect(): void {
    this.abandon();
    this.hangUp();
  }

  /** Discards all input and unsent replies, and marks the connection as finished. */
  abandon(): void {
    this.inbox.dropTo(this.inbox.end);
    this.outbox.dropTo(this.outbox.end);
    this.returnTicket();
    this.context.protocols.releaseReserved(this.session);
    this.session.close();
    this.isHeld = false;
    this.hasEnded = true;
  }

  /** The transport calls this last, as it closes the socket. */
  release(): void {
    this.abandon();
    this.context.connections.delete(this);
    this.context.sockets.clear(this.fd);
  }

  /** Makes the transport notice soon that the connection is finished. */
  protected abstract hangUp(): void;

  /** Makes the transport give the connection a turn, now that its wait is over. */
  protected abstract scheduleTurn(): void;

  protected publish(activity: Activity): void {
    this.context.sockets.set(this.fd, activity, this.activeAtMs);
  }

  /** Where those `valueBytesDue` go, for the kernel to fill. */
  protected addressOfValue(): number {
    const { reserved } = this.session;
    if (reserved === undefined || reserved.bytesDue === 0) return this.inbox.addressOfRoom(this.valueBytesDue);
    return addressOf(reserved.value.bytes) + reserved.end;
  }

  protected noteValueArrived(count: Length): void {
    const { reserved } = this.session;
    if (reserved === undefined || reserved.bytesDue === 0) this.inbox.end += count;
    else reserved.noteAppended(count);
  }

  private runTurn(input: Bytes, start: Offset, end: Offset, isNew: boolean): Offset {
    const { session, context } = this;
    this.noteProgress();
    this.returnTicket();
    this.publish(Activity.running);
    const stop = context.protocols.consume(session, input, start, end, context.budget.isTight(isNew));
    context.gate.mark(this.watermark);
    this.publish(stop < end ? Activity.reading : Activity.waiting);
    if (stop > start) this.hasCompletedRequest = true;
    if (this.largeValueTurnsLeft > 0) this.largeValueTurnsLeft--;
    if (session.isDeferred) context.budget.shedStalled(context.nowMs);
    return stop;
  }

  /** Whether its inbox has enough to run a request, or a piece of a value that must move to the pool. */
  private get hasUsableInput(): boolean {
    const { reserved, headBytes, needed } = this.session;
    return reserved !== undefined && reserved.bytesDue > 0
      ? this.inbox.length > headBytes
      : this.inbox.length >= needed;
  }

  /** Puts bytes in the inbox, or in the pool if they are the next of a value that has a block there. */
  private keepInput(input: Bytes, start: Offset, end: Offset): void {
    const { reserved, headBytes } = this.session;
    const rest =
      reserved !== undefined && this.inbox.length === headBytes ? start + reserved.append(input, start, end) : start;
    if (rest < end) this.inbox.append(input, rest, end);
  }

  private moveValueToPool(): void {
    const { inbox } = this;
    const { reserved, headBytes } = this.session;
    if (reserved !== undefined)
      inbox.cutAfter(headBytes, reserved.append(inbox.bytes, inbox.start + headBytes, inbox.end));
  }

  private get awaitsValue(): boolean {
    return this.session.headBytes > 0 && this.inbox.length < this.session.needed;
  }

  private seekAdmission(): void {
    const { ticket, session } = this;
    const { budget, nowMs } = this.context;
    const isLarge = session.needed > SMALL_REQUEST_BYTES && this.awaitsValue;
    if (isLarge || session.reserved !== undefined) this.largeValueTurnsLeft = LARGE_VALUE_TURNS;
    if (!isLarge) return;
    const queue = this.hasCompletedRequest ? budget.knownClients : budget.newClients;
    if (ticket.queue === undefined) queue.ask(ticket, session.needed, nowMs);
    else if (!ticket.isGranted) budget.shedStalled(nowMs);
    if (this.awaitsAdmission && ticket.isGranted) this.noteProgress();
    this.awaitsAdmission = !ticket.isGranted;
    if (!ticket.isGranted) return;
    this.inbox.reserve(session.needed);
    ticket.noteArrived(this.inbox.length, nowMs);
  }

  private returnTicket(): void {
    this.awaitsAdmission = false;
    this.ticket.queue?.release(this.ticket, this.context.nowMs);
  }
}

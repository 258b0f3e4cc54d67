/**
 * The io_uring transport. One system call sends the replies of a whole round and collects the next round's requests.
 *
 * - Each connection has one multishot receive, which is cancelled while it has a backlog. One that sends large values
 *   has single receives instead, so that between them the bulk of a value can be read straight to its place.
 * - Sends never wait, so they end within the call that submits them and the thread's output is free again at once.
 *   Only a partial or failed send has a completion; its rest goes to the connection's outbox.
 * - A busy connection waits to be writable, which doubles as the run queue for one that has used up its turn.
 * - A descriptor is closed only when it has no request left in the kernel, so that no completion can be
 *   mistaken for a later connection's.
 */

import os from "node:os";
import { invariant } from "../../../../base/errors.js";
import type { Length, Offset } from "../../../../base/units.js";
import { BATCH_MAX_KEYS } from "../../../../indexes/index.js";
import type { Output } from "../../../../protocol/output.js";
import type { Arrivals } from "../../arrivals.js";
import { WAIT_POLL_MS } from "../../wait-list.js";
import type { WorkerContext } from "../../worker-context.js";
import { SECURE, STOP } from "../../worker-pipe.js";
import { DescriptorMap } from "../descriptor-map.js";
import { Poller } from "../poller.js";
import { IntQueue } from "../queue.js";
import { isRetryable, NativeConnection, Ready, type Result, ROUND_REPLY_BYTES, SendFlag } from "../sockets.js";
import type { Transport, TransportKind } from "../transport.js";
import { CqeFlag, HeadFlag, Opcode } from "./abi.js";
import { type CompletionSink, IoUring } from "./io-uring.js";
import { BUFFER_COUNT, ReceiveBuffers } from "./receive-buffers.js";

export const uring: TransportKind = {
  /**
   * Instances count against the limit on locked memory, and the kernel frees the probe's late. So it tries twice as
   * many.
   */
  probe(threads: number): void {
    const instances: IoUring[] = [];
    try {
      while (instances.length < 2 * threads) instances.push(new IoUring());
      new ReceiveBuffers(instances[0]);
    } finally {
      for (const io of instances) io.close();
    }
  },
  open: (context: WorkerContext, arrivals: Arrivals): Transport => new UringTransport(context, arrivals),
};

const enum Tag {
  received,
  sent,
  writable,
  cancelled,
  arrivals,
  timeUp,
  /** Only ends a sleep, so that the wait list is looked at. */
  poll,
}

/** The parts of a completion in the queue of events. */
const enum Event {
  tag,
  fd,
  result,
  flags,
  parts,
}

const enum Receive {
  off,
  once,
  repeating,
  cancelling,
  /** The kernel had no free buffer. The client is queued to try again. */
  starved,
}

const { ENOBUFS, ECANCELED } = os.constants.errno;
/** Since Linux 6.13 one call finishes only about 20 receives. Before a sync of the log, a round asks this many more times. */
const TOP_UPS_MAX = 12;
/** A busy connection is read from until it holds this much. */
const READ_AHEAD_BYTES: Length = 64 * 1024;
const HALF_CLOSED_RETRY_MS = 20;

class Client extends NativeConnection {
  receiving: Receive = Receive.off;
  awaitsWritable: boolean = false;
  hasHadTurn: boolean = false;
  /** Its replies of this round, in the thread's output. */
  replyStart: Offset = 0;
  replyEnd: Offset = 0;
  sendResult: Result = 0;
}

class UringTransport implements Transport, CompletionSink {
  private readonly io: IoUring = new IoUring();
  private readonly buffers: ReceiveBuffers = new ReceiveBuffers(this.io);
  private readonly clients: DescriptorMap<Client> = new DescriptorMap();
  /** Completions not yet handled. */
  private readonly events: IntQueue = new IntQueue();
  /** Descriptors: of the clients that had a turn in this round, that have a send under way, that are starved, and whose wait is over. */
  private readonly served: IntQueue = new IntQueue();
  private readonly sending: IntQueue = new IntQueue();
  private readonly starved: IntQueue = new IntQueue();
  private readonly woken: IntQueue = new IntQueue();
  /**
   * The listeners are watched through epoll, and not by io_uring itself. That would keep them open for some milliseconds
   * after `kill -9`, so the next start could find its port in use.
   */
  private readonly arrivalsPoller: Poller = new Poller();
  private readonly output: Output;
  private isPollTimerSet: boolean = false;
  private isTimeUp: boolean = false;
  private isStopping: boolean = false;

  constructor(
    private readonly context: WorkerContext,
    private readonly arrivals: Arrivals,
  ) {
    this.output = context.output;
    arrivals.watchWith(this.arrivalsPoller.watcher);
    this.awaitArrivals();
  }

  serve(durationMs: number): boolean {
    this.io.queueTimer(Tag.timeUp, -1, durationMs);
    this.isTimeUp = false;
    while (!this.isTimeUp && !this.isStopping) {
      this.exchange(true);
      this.handleEvents();
      this.topUp();
    }
    this.exchange(false);
    // The kernel fills a buffer only during a system call of ours, so with no event left every buffer is empty.
    this.io.drain(this);
    if (this.events.length === 0) this.buffers.discardIfIdle(this.context.nowMs);
    if (!this.isStopping) return true;
    this.io.close();
    for (const client of this.clients.values()) this.close(client);
    return false;
  }

  complete(tag: Tag, fd: number, result: Result, flags: number): void {
    if (tag === Tag.sent) this.clientOf(fd).sendResult = result;
    else if (tag !== Tag.cancelled) {
      const events = this.events;
      events.push(tag);
      events.push(fd);
      events.push(result);
      events.push(flags);
    }
  }

  /** Ends a round: sends its replies, and collects the completions for the next. */
  private readonly exchange = (mayWait: boolean): void => {
    this.context.endRound();
    while (this.woken.length > 0) this.complete(Tag.writable, this.woken.shift(), Ready.out, 0);
    while (this.served.length > 0) this.queueReplies(this.clientOf(this.served.shift()));
    this.restartStarved();
    if (this.context.waits.length > 0 && !this.isPollTimerSet) {
      this.io.queueTimer(Tag.poll, -1, WAIT_POLL_MS);
      this.isPollTimerSet = true;
    }
    this.io.submit(mayWait && this.events.length === 0 && this.starved.length === 0);
    this.io.drain(this);
    while (this.sending.length > 0) this.finishSend(this.clientOf(this.sending.shift()));
    this.output.end = 0;
  };

  /** Takes more requests into a round that must wait for the disk, so that one sync serves them all. */
  private topUp(): void {
    const { events, io } = this;
    for (let more = 0; more < TOP_UPS_MAX && events.length === 0 && this.context.gate.isClosed; more++) {
      io.submit(false);
      io.drain(this);
      if (events.length === 0) return;
      this.handleEvents();
    }
  }

  private prefetchRequests(): void {
    const { events, buffers } = this;
    const end = Math.min(events.length, BATCH_MAX_KEYS * Event.parts);
    for (let at = 0; at < end; at += Event.parts) {
      const flags = events.peek(at + Event.flags);
      const result = events.peek(at + Event.result);
      if (events.peek(at + Event.tag) !== Tag.received || (flags & CqeFlag.buffer) === 0 || result <= 0) continue;
      const start = buffers.startOf(flags >>> CqeFlag.bufferShift);
      this.clientOf(events.peek(at + Event.fd)).prefetch(buffers.bytes, start, start + result);
    }
    this.context.protocols.prefetcher.prefetch();
  }

  private readonly handleEvents = (): void => {
    const { events, output } = this;
    this.context.tick();
    for (let nth = 0; events.length > 0 && output.end < ROUND_REPLY_BYTES; nth++) {
      if (nth % BATCH_MAX_KEYS === 0 && events.length > Event.parts) this.prefetchRequests();
      const tag: Tag = events.shift();
      const fd = events.shift();
      const result = events.shift();
      const flags = events.shift();
      if (tag === Tag.received) this.received(this.clientOf(fd), result, flags);
      else if (tag === Tag.writable) this.writable(this.clientOf(fd), result);
      else if (tag === Tag.arrivals) this.readArrivals();
      else if (tag === Tag.poll) this.isPollTimerSet = false;
      else this.isTimeUp = true;
    }
  };

  private received(client: Client, result: Result, flags: number): void {
    const hasTurn = this.beginTurn(client);
    if ((flags & CqeFlag.buffer) !== 0) {
      const id = flags >>> CqeFlag.bufferShift;
      const start = this.buffers.startOf(id);
      if (result > 0 && !client.hasEnded) {
        client.noteReceived(result);
        if (hasTurn) client.takeInput(this.buffers.bytes, start, start + result);
        else client.holdInput(this.buffers.bytes, start, start + result);
      }
      this.buffers.giveBack(id);
    }
    if ((flags & CqeFlag.more) === 0) this.receiveEnded(client, result);
    if (!hasTurn) return;
    if (client.receiving === Receive.off) client.receiveValue();
    client.replyEnd = this.output.end;
  }

  private receiveEnded(client: Client, result: Result): void {
    client.receiving = Receive.off;
    if (result === -ENOBUFS) {
      client.receiving = Receive.starved;
      this.starved.push(client.fd);
    } else if (result <= 0 && result !== -ECANCELED && !isRetryable(result)) client.hasEnded = true;
  }

  private writable(client: Client, result: Result): void {
    // A poll always reports a client that has shut down its sending side, so polling again at once would spin.
    if (result > 0 && (result & (Ready.out | Ready.error | Ready.hangUp)) === 0) {
      this.io.queueTimer(Tag.writable, client.fd, HALF_CLOSED_RETRY_MS);
      return;
    }
    client.awaitsWritable = false;
    if (!this.beginTurn(client)) return;
    client.catchUp();
    client.replyEnd = this.output.end;
  }

  /** A client gets one turn a round. That is fair, and makes its replies one send, which keeps them in order. */
  private beginTurn(client: Client): boolean {
    if (client.hasHadTurn) return false;
    client.hasHadTurn = true;
    client.replyStart = this.output.end;
    this.served.push(client.fd);
    return true;
  }

  private queueReplies(client: Client): void {
    const length = client.replyEnd - client.replyStart;
    client.hasHadTurn = false;
    if (length > 0 && !client.maySend(this.output.bytes, client.replyStart, client.replyEnd)) {
      client.replyEnd = client.replyStart;
    } else if (length > 0) {
      // With `waitAll` a short send counts as a failure, and so is not skipped.
      const flags = SendFlag.dontWait | SendFlag.waitAll | SendFlag.noSignal;
      const address = this.output.address + client.replyStart;
      client.sendResult = length;
      this.io.queue(Opcode.send | HeadFlag.skipSuccess, Tag.sent, client.fd, address, length, flags);
      this.sending.push(client.fd);
    }
    this.reconcile(client);
  }

  private finishSend(client: Client): void {
    const sent = client.noteSent(client.sendResult);
    const unsent = client.replyStart + sent;
    if (sent >= 0 && unsent < client.replyEnd) client.keepUnsent(this.output.bytes, unsent, client.replyEnd);
    client.replyEnd = client.replyStart;
    this.reconcile(client);
  }

  /** Starts or cancels the client's receive and poll to match its state, or closes it if it is finished. */
  private reconcile(client: Client): void {
    const { isBusy, isFinished, fd } = client;
    const readsAhead = client.backlogBytes < READ_AHEAD_BYTES && !client.isDeferred;
    this.reconcileReceive(client, !client.hasEnded && !isFinished && (!isBusy || readsAhead));
    if (client.awaitsWritable) return;
    // A finished client with a send in progress is polled too. Its completion ends the round's sleep, so it is closed
    // soon.
    const isSending = client.replyEnd > client.replyStart;
    if (isBusy || (isFinished && isSending)) {
      if (client.mustWait) client.wait();
      else this.io.queue(Opcode.pollAdd, Tag.writable, fd, 0, 0, Ready.out);
      client.awaitsWritable = true;
    } else if (isFinished && client.receiving === Receive.off) this.close(client);
  }

  private reconcileReceive(client: Client, wantsInput: boolean): void {
    const { receiving, expectsLargeValue, fd } = client;
    if (receiving === Receive.off && wantsInput) {
      const repeat = expectsLargeValue ? 0 : HeadFlag.recvMultishot;
      this.io.queue(Opcode.recv | HeadFlag.bufferSelect | repeat, Tag.received, fd, 0, 0, 0);
      client.receiving = expectsLargeValue ? Receive.once : Receive.repeating;
    } else if (
      receiving === Receive.repeating ? expectsLargeValue || !wantsInput : receiving === Receive.once && !wantsInput
    ) {
      this.cancel(Tag.received, fd);
      client.receiving = Receive.cancelling;
    }
  }

  /**
   * Restarts at most one receive for each buffer. Otherwise thousands of starved clients would fail again in every
   * round.
   */
  private restartStarved(): void {
    for (let fed = 0; fed < BUFFER_COUNT && this.starved.length > 0; fed++) {
      const client = this.clientOf(this.starved.shift());
      client.receiving = Receive.off;
      this.reconcile(client);
    }
  }

  private readArrivals(): void {
    const count = this.arrivalsPoller.wait(0);
    for (let nth = 0; nth < count; nth++) this.takeArrivals(this.arrivalsPoller.readyFd(nth));
    this.awaitArrivals();
  }

  private takeArrivals(fd: number): void {
    for (const message of this.arrivals.read(fd)) {
      if (message === STOP) this.isStopping = true;
      else {
        const client = new Client(message & ~SECURE, this.context, this.woken, (message & SECURE) !== 0);
        this.clients.set(client.fd, client);
        this.reconcile(client);
      }
    }
  }

  private awaitArrivals(): void {
    this.io.queue(Opcode.pollAdd, Tag.arrivals, this.arrivalsPoller.fd, 0, 0, Ready.in);
  }

  private cancel(tag: Tag, fd: number): void {
    this.io.queue(Opcode.asyncCancel | HeadFlag.skipSuccess, Tag.cancelled, -1, IoUring.nameOf(tag, fd), 0, 0);
  }

  private close(client: Client): void {
    this.clients.delete(client.fd);
    client.close();
  }

  private clientOf(fd: number): Client {
    const client = this.clients.get(fd);
    invariant(client !== undefined, "a completion names a closed connection");
    return client;
  }
}

/**
 * The epoll transport. A connection waits to be readable if it is idle, or writable if it is busy. One that has only
 * used up its turn is writable at once. So epoll's ready list is the run queue, and every ready connection gets one
 * turn in a round.
 *
 * Connections are served in groups: all are read from, then all run, and then all are answered. So the cache misses of
 * their lookups overlap, and the kernel's code and ours evict each other from the processor's caches less often.
 */

import { Bytes } from "../../../base/bytes.js";
import type { Length, Offset } from "../../../base/units.js";
import { BATCH_MAX_KEYS } from "../../../indexes/index.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { addressOf } from "../../../pmem/mapping.js";
import type { Arrivals } from "../arrivals.js";
import { WAIT_POLL_MS } from "../wait-list.js";
import type { WorkerContext } from "../worker-context.js";
import { SECURE, STOP } from "../worker-pipe.js";
import { DescriptorMap } from "./descriptor-map.js";
import { Poller } from "./poller.js";
import { IntQueue } from "./queue.js";
import { NativeConnection, Ready, ROUND_REPLY_BYTES, receiveAt, sendFrom } from "./sockets.js";
import type { Transport, TransportKind } from "./transport.js";

const RECEIVE_BYTES: Length = 64 * 1024;
const SMALL_RECEIVE_BYTES: Length = 8 * 1024;
/** The input of a group of clients shares one buffer of this size. The group ends when a full receive would not fit. */
const INPUT_BYTES: Length = 2 * RECEIVE_BYTES;

export const epoll: TransportKind = {
  probe: (): void => new Poller().close(),
  open: (context: WorkerContext, arrivals: Arrivals): Transport => new EpollTransport(context, arrivals),
};

class Client extends NativeConnection {
  interest: Ready = Ready.none;
  /** What was read for its next turn, in the transport's input. */
  inputStart: Offset = 0;
  inputEnd: Offset = 0;
  /** Where the replies of its turn end in the thread's output. They start where the last client's end. */
  replyEnd: Offset = 0;
}

class EpollTransport implements Transport {
  private readonly poller: Poller = new Poller();
  private readonly clients: DescriptorMap<Client> = new DescriptorMap();
  /** A client in the wait list is not in the epoll set. It returns through this queue. */
  private readonly woken: IntQueue = new IntQueue();
  /** The descriptors of the clients that have had their turn, and are yet to be answered. */
  private readonly served: IntQueue = new IntQueue();
  private readonly input: Bytes = Bytes.allocate(INPUT_BYTES);
  private readonly inputAddress: number = addressOf(this.input);
  private readonly counters: Counters;
  private isStopping: boolean = false;

  constructor(
    private readonly context: WorkerContext,
    private readonly arrivals: Arrivals,
  ) {
    this.counters = context.counters;
    arrivals.watchWith(this.poller.watcher);
  }

  serve(durationMs: number): boolean {
    const { context } = this;
    context.tick();
    for (const endMs = context.nowMs + durationMs; context.nowMs < endMs && !this.isStopping; ) {
      const leftMs = Math.ceil(endMs - context.nowMs);
      this.round(leftMs);
    }
    if (this.isStopping) for (const client of this.clients.values()) this.close(client);
    return !this.isStopping;
  }

  private readonly round = (leftMs: number): void => {
    this.context.endRound();
    const hasWoken = this.woken.length > 0;
    while (this.woken.length > 0) this.turn(this.clients.get(this.woken.shift()) as Client);
    this.answerServed();
    // Do not sleep if those turns ran: their replies may be waiting for the next `endRound`.
    const sleepMaxMs = hasWoken ? 0 : leftMs;
    const count = this.poller.wait(this.context.waits.length > 0 ? Math.min(sleepMaxMs, WAIT_POLL_MS) : sleepMaxMs);
    this.context.tick();
    for (let nth = 0; nth < count; ) {
      for (const end = this.readGroup(nth, count); nth < end; nth++) {
        const client = this.clients.get(this.poller.readyFd(nth));
        if (client === undefined) this.takeArrivals(this.poller.readyFd(nth));
        else this.turn(client);
      }
      this.answerServed();
    }
  };

  /** Reads from the ready clients from the `first` on, and returns how far it got. */
  private readGroup(first: number, count: number): number {
    const end = Math.min(count, first + BATCH_MAX_KEYS);
    let nth = first;
    for (let at = 0; nth < end && at + RECEIVE_BYTES <= INPUT_BYTES; nth++) {
      const client = this.clients.get(this.poller.readyFd(nth));
      if (client === undefined || client.isBusy || client.valueBytesDue > 0) continue;
      this.read(client, at);
      at = client.inputEnd;
      if (count > 1) client.prefetch(this.input, client.inputStart, at);
    }
    this.context.protocols.prefetcher.prefetch();
    return nth;
  }

  private read(client: Client, at: Offset): void {
    const result = receiveAt(
      client.fd,
      this.inputAddress + at,
      client.expectsLargeValue ? SMALL_RECEIVE_BYTES : RECEIVE_BYTES,
    );
    client.inputStart = at;
    client.inputEnd = at + client.noteReceived(result);
  }

  private turn(client: Client): void {
    const { inputStart, inputEnd } = client;
    client.inputEnd = inputStart;
    // It may have been shed since it was read from.
    if (inputEnd > inputStart && !client.hasEnded) client.takeInput(this.input, inputStart, inputEnd);
    else if (client.isBusy) client.catchUp();
    client.receiveValue();
    client.replyEnd = this.context.output.end;
    this.served.push(client.fd);
    if (client.replyEnd >= ROUND_REPLY_BYTES) this.answerServed();
  }

  private answerServed(): void {
    for (let start = 0; this.served.length > 0; ) {
      const client = this.clients.get(this.served.shift()) as Client;
      if (client.replyEnd > start) this.sendReplies(client, start);
      start = client.replyEnd;
      this.closeOrWatch(client);
    }
    this.context.output.end = 0;
  }

  private closeOrWatch(client: Client): void {
    if (client.isFinished) this.close(client);
    else if (client.mustWait) {
      this.watch(client, Ready.none);
      client.wait();
    } else this.watch(client, client.isBusy ? Ready.out : Ready.in);
  }

  private sendReplies(client: Client, start: Offset): void {
    const { output } = this.context;
    const length: number = client.replyEnd - start;
    if (!client.maySend(output.bytes, start, client.replyEnd)) return;
    const sent = client.noteSent(sendFrom(client.fd, output.address + start, length));
    if (sent >= 0 && sent < length) client.keepUnsent(output.bytes, start + sent, client.replyEnd);
  }

  private watch(client: Client, interest: Ready): void {
    if (interest === client.interest) return;
    if (interest === Ready.none) this.poller.remove(client.fd);
    else if (client.interest !== Ready.none) this.poller.modify(client.fd, interest);
    else if (!this.poller.tryAdd(client.fd, interest)) {
      this.counters.add(Counter.connectionsShed, 1);
      this.close(client);
      return;
    }
    client.interest = interest;
  }

  private takeArrivals(fd: number): void {
    for (const message of this.arrivals.read(fd)) {
      if (message === STOP) this.isStopping = true;
      else {
        const client = new Client(message & ~SECURE, this.context, this.woken, (message & SECURE) !== 0);
        this.clients.set(client.fd, client);
        this.watch(client, Ready.in);
      }
    }
  }

  private close(client: Client): void {
    this.clients.delete(client.fd);
    this.watch(client, Ready.none);
    client.close();
  }
}

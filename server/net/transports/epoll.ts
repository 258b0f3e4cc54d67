import { Bytes } from "../../../base/bytes.js";
import type { Length, Offset } from "../../../base/units.js";
import { BATCH_MAX_KEYS } from "../../../indexes/index.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { addressOf } from "../../../pmem/mapping.js";
import { DEFERRED_RETRY_MS } from "../connection.js";
import type { WorkerContext } from "../worker-context.js";
import { collect, STOP } from "../worker-pipe.js";
import { DescriptorMap } from "./descriptor-map.js";
import { Poller } from "./poller.js";
import { IntQueue } from "./queue.js";
import { NativeConnection, Ready, ROUND_REPLY_BYTES, receiveAt, sendFrom } from "./sockets.js";
import type { Transport, TransportKind } from "./transport.js";

const RECEIVE_BYTES: Length = 64 * 1024;
const WARY_RECEIVE_BYTES: Length = 8 * 1024;
/** What a group of clients sent lies here one after the other. The group ends when no whole receive would fit. */
const INPUT_BYTES: Length = 2 * RECEIVE_BYTES;

export const epoll: TransportKind = {
  probe: (): void => new Poller().close(),
  open: (context: WorkerContext, pipeFd: number): Transport => new EpollTransport(context, pipeFd),
};

class Client extends NativeConnection {
  interest: Ready = Ready.none;
  /** What must be committed before its outbox is sent. */
  replyMark: number = 0;
  /** What was read for its next turn, in the transport's input. */
  inputStart: Offset = 0;
  inputEnd: Offset = 0;
  /** Where the replies of its turn end in the thread's output. They start where the last client's end. */
  replyEnd: Offset = 0;
}

/**
 * A connection waits for one thing: to be readable if it is idle, or writable if it is busy. One that has merely used
 * up its turn is writable at once, so epoll's own list is the run queue, and every ready connection gets one turn a round.
 * They go in groups: all are read from, then all run, and then all are answered. So the cache misses of their lookups
 * overlap, and the kernel's code and ours do not keep pushing each other out of the processor.
 * @singleton
 */
class EpollTransport implements Transport {
  private readonly poller: Poller = new Poller();
  private readonly clients: DescriptorMap<Client> = new DescriptorMap();
  /** They wait for memory, and are out of the epoll set meanwhile. */
  private readonly deferred: Client[] = [];
  /** The descriptors of the clients that have had their turn, and are yet to be answered. */
  private readonly served: IntQueue = new IntQueue();
  private retriedAtMs: number = 0;
  private readonly input: Bytes = Bytes.allocate(INPUT_BYTES);
  private readonly inputAddress: number = addressOf(this.input);
  private readonly counters: Counters;
  private isStopping: boolean = false;

  constructor(
    private readonly context: WorkerContext,
    private readonly pipeFd: number,
  ) {
    this.counters = context.counters;
    this.poller.add(pipeFd, Ready.in);
  }

  serve(durationMs: number): boolean {
    const { context } = this;
    context.tick();
    for (const endMs = context.nowMs + durationMs; context.nowMs < endMs && !this.isStopping; ) {
      const leftMs = Math.ceil(endMs - context.nowMs);
      this.round(this.deferred.length > 0 ? Math.min(leftMs, DEFERRED_RETRY_MS) : leftMs);
    }
    if (this.isStopping) for (const client of this.clients.values()) this.close(client);
    return !this.isStopping;
  }

  private round(timeoutMs: number): void {
    // Even with no reply to send: a direct reader may be waiting for a write under `noreply`.
    this.context.store.syncLog();
    const count = this.poller.wait(timeoutMs);
    this.context.tick();
    for (let nth = 0; nth < count; ) {
      for (const end = this.readGroup(nth, count); nth < end; nth++) {
        const client = this.clients.get(this.poller.readyFd(nth));
        if (client === undefined) this.readPipe();
        else this.turn(client);
      }
      this.answerServed();
    }
    if (this.deferred.length === 0 || this.context.nowMs - this.retriedAtMs < DEFERRED_RETRY_MS) return;
    this.retriedAtMs = this.context.nowMs;
    for (const client of this.deferred.splice(0)) this.turn(client);
    this.answerServed();
  }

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
    const result = receiveAt(client.fd, this.inputAddress + at, client.isWary ? WARY_RECEIVE_BYTES : RECEIVE_BYTES);
    client.inputStart = at;
    client.inputEnd = at + client.noteReceived(result);
  }

  private turn(client: Client): void {
    const { inputStart, inputEnd } = client;
    client.inputEnd = inputStart;
    // It may have been shed since it was read from.
    if (inputEnd > inputStart && !client.hasEnded) client.receive(this.input, inputStart, inputEnd);
    else if (client.isBusy) {
      this.context.store.syncLog(client.replyMark);
      client.flushOutbox();
      client.resume();
    }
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
      this.settle(client);
    }
    this.context.output.end = 0;
  }

  private settle(client: Client): void {
    if (client.isFinished) this.close(client);
    else if (client.isDeferred) {
      this.await(client, Ready.none);
      this.deferred.push(client);
    } else this.await(client, client.isBusy ? Ready.out : Ready.in);
  }

  private sendReplies(client: Client, start: Offset): void {
    const { output } = this.context;
    const length: number = client.replyEnd - start;
    // Kept until the next round, in which one commit serves all the replies of this one.
    client.replyMark = this.context.store.uncommittedMark;
    const sent = client.replyMark > 0 ? 0 : client.noteSent(sendFrom(client.fd, output.address + start, length));
    if (sent >= 0 && sent < length) client.keepUnsent(output.bytes, start + sent, client.replyEnd);
  }

  private await(client: Client, interest: Ready): void {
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

  private readPipe(): void {
    for (const message of collect(this.pipeFd)) {
      if (message === STOP) this.isStopping = true;
      else {
        const client = new Client(message, this.context);
        this.clients.set(message, client);
        this.await(client, Ready.in);
      }
    }
  }

  private close(client: Client): void {
    this.clients.delete(client.fd);
    this.await(client, Ready.none);
    client.close();
  }
}

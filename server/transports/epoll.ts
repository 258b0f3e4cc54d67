import { Bytes } from "../../pmem/bytes.js";
import type { Length } from "../../pmem/units.js";
import { Counter, type Counters } from "../../store/counters.js";
import { DEFERRED_RETRY_MS } from "../connection.js";
import { collect, STOP } from "../intercom.js";
import type { Service } from "../service.js";
import { DescriptorMap } from "./descriptor-map.js";
import { Poller } from "./poller.js";
import { isRetryable, NativeConnection, Ready, receiveInto, sendFrom } from "./sockets.js";
import type { Transport, TransportKind } from "./transport.js";

const RECEIVE_BYTES: Length = 64 * 1024;
const WARY_RECEIVE_BYTES: Length = 8 * 1024;

export const epoll: TransportKind = {
  probe: (): void => new Poller().close(),
  open: (service: Service, intercomFd: number): Transport => new EpollTransport(service, intercomFd),
};

class Client extends NativeConnection {
  interest: Ready = Ready.none;
  /** What must be committed before its outbox is sent. */
  replyMark: number = 0;
}

/**
 * A connection waits for one thing: to be readable if it is idle, or writable if it is busy. One that has merely used
 * up its turn is writable at once, so epoll's own list is the run queue, and every ready connection gets one turn a round.
 * @singleton
 */
class EpollTransport implements Transport {
  private readonly poller: Poller = new Poller();
  private readonly clients: DescriptorMap<Client> = new DescriptorMap();
  /** They wait for memory, and are out of the epoll set meanwhile. */
  private readonly deferred: Client[] = [];
  private retriedAtMs: number = 0;
  private readonly input: Bytes = Bytes.allocate(RECEIVE_BYTES);
  private readonly counters: Counters;
  private isStopping: boolean = false;

  constructor(
    private readonly service: Service,
    private readonly intercomFd: number,
  ) {
    this.counters = service.counters;
    this.poller.add(intercomFd, Ready.in);
  }

  serve(durationMs: number): boolean {
    const { service } = this;
    service.tick();
    for (const endMs = service.nowMs + durationMs; service.nowMs < endMs && !this.isStopping; ) {
      const leftMs = Math.ceil(endMs - service.nowMs);
      this.round(this.deferred.length > 0 ? Math.min(leftMs, DEFERRED_RETRY_MS) : leftMs);
    }
    if (this.isStopping) for (const client of this.clients.values()) this.close(client);
    return !this.isStopping;
  }

  private round(timeoutMs: number): void {
    // Even with no reply to send: a direct reader may be waiting for a write under `noreply`.
    this.service.store.commit();
    const count = this.poller.wait(timeoutMs);
    this.service.tick();
    for (let nth = 0; nth < count; nth++) {
      const client = this.clients.get(this.poller.readyFd(nth));
      if (client === undefined) this.readIntercom();
      else this.turn(client);
    }
    if (this.deferred.length === 0 || this.service.nowMs - this.retriedAtMs < DEFERRED_RETRY_MS) return;
    this.retriedAtMs = this.service.nowMs;
    for (const client of this.deferred.splice(0)) this.turn(client);
  }

  private turn(client: Client): void {
    if (client.isBusy) {
      this.service.store.commit(client.replyMark);
      client.flushOutbox();
      client.resume();
    } else if (client.valueBytesDue === 0) this.receive(client);
    client.receiveValue();
    this.sendReplies(client);
    if (client.isFinished) this.close(client);
    else if (client.isDeferred) {
      this.await(client, Ready.none);
      this.deferred.push(client);
    } else this.await(client, client.isBusy ? Ready.out : Ready.in);
  }

  private receive(client: Client): void {
    const result = receiveInto(client.fd, this.input.u8, client.isWary ? WARY_RECEIVE_BYTES : RECEIVE_BYTES);
    if (result > 0) {
      this.counters.add(Counter.bytesRead, result);
      client.receive(this.input, 0, result);
    } else if (!isRetryable(result)) client.hasEnded = true;
  }

  private sendReplies(client: Client): void {
    const output = this.service.output;
    const length: number = output.end;
    if (length === 0) return;
    // Kept until the next round, in which one commit serves all the replies of this one.
    client.replyMark = this.service.store.uncommittedMark;
    const sent = client.replyMark > 0 ? 0 : client.noteSent(sendFrom(client.fd, output.bytes.u8, length));
    if (sent >= 0 && sent < length) client.keepUnsent(output.bytes, sent, length);
    output.end = 0;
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

  private readIntercom(): void {
    for (const message of collect(this.intercomFd)) {
      if (message === STOP) this.isStopping = true;
      else {
        const client = new Client(message, this.service);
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

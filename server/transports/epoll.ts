import { Bytes } from "../../pmem/bytes.js";
import type { Length } from "../../pmem/units.js";
import { Counter, type Counters } from "../../store/counters.js";
import { Connection } from "../connection.js";
import { collect, STOP } from "../mailbox.js";
import { Poller } from "./poller.js";
import { close, flushOutbox, isRetryable, noteSent, Ready, receiveInto, sendFrom } from "./sockets.js";
import { type Service, setClock, type Transport, type TransportKind } from "./transport.js";

const RECEIVE_BYTES: Length = 64 * 1024;

export const epoll: TransportKind = {
  probe: (): void => new Poller().close(),
  open: (service: Service): Transport => new EpollTransport(service),
};

/**
 * A connection waits for one thing: to be readable if it is idle, or writable if it is busy. One that has merely used
 * up its turn is writable at once, so epoll's own list is the run queue, and every ready connection gets one turn a round.
 */
class EpollTransport implements Transport {
  private readonly poller: Poller = new Poller();
  private readonly connections: Map<number, Connection> = new Map();
  private readonly input: Bytes = Bytes.allocate(RECEIVE_BYTES);
  private readonly counters: Counters;
  private isStopping: boolean = false;

  constructor(private readonly service: Service) {
    this.counters = service.store.counters;
    this.poller.add(service.mailboxFd, Ready.in);
  }

  serve(durationMs: number): boolean {
    const began = performance.now();
    for (let left = durationMs; left > 0 && !this.isStopping; left = began + durationMs - performance.now()) {
      this.round(Math.ceil(left));
    }
    if (this.isStopping) for (const connection of this.connections.values()) this.close(connection);
    return !this.isStopping;
  }

  private round(timeoutMs: number): void {
    const count = this.poller.wait(timeoutMs);
    setClock(this.service.store);
    for (let nth = 0; nth < count; nth++) {
      const connection = this.connections.get(this.poller.readyFd(nth));
      if (connection === undefined) this.readMailbox();
      else this.turn(connection);
    }
  }

  private turn(connection: Connection): void {
    const wasBusy = connection.isBusy;
    if (wasBusy) {
      flushOutbox(connection, this.counters);
      connection.resume();
    } else this.receive(connection);
    this.sendReplies(connection);
    if (connection.isFinished) this.close(connection);
    else if (connection.isBusy !== wasBusy) this.poller.modify(connection.fd, wasBusy ? Ready.in : Ready.out);
  }

  private receive(connection: Connection): void {
    const result = receiveInto(connection.fd, this.input);
    if (result > 0) {
      this.counters.add(Counter.bytesRead, result);
      connection.receive(this.input, 0, result);
    } else if (!isRetryable(result)) connection.hasEnded = true;
  }

  private sendReplies(connection: Connection): void {
    const output = this.service.output;
    const length: number = output.end;
    if (length === 0) return;
    const sent = noteSent(connection, sendFrom(connection.fd, output.bytes.u8, length), this.counters);
    if (sent >= 0 && sent < length) connection.outbox.append(output.bytes, sent, length);
    output.end = 0;
  }

  private readMailbox(): void {
    for (const message of collect(this.service.mailboxFd)) {
      if (message === STOP) this.isStopping = true;
      else {
        this.connections.set(message, new Connection(message, this.service.protocol, this.service.pool));
        this.poller.add(message, Ready.in);
      }
    }
  }

  private close(connection: Connection): void {
    connection.abandon();
    this.connections.delete(connection.fd);
    this.poller.remove(connection.fd);
    this.counters.add(Counter.connectionsClosed, 1);
    close(connection.fd);
  }
}

/** The `net` transport, on Node's own sockets. It is the slowest, but it works everywhere. */

import { Socket } from "node:net";
import { Bytes } from "../../../base/bytes.js";
import type { Length } from "../../../base/units.js";
import { Counter } from "../../../metrics/counters.js";
import { descriptorOf } from "../../process/descriptors.js";
import type { Arrivals } from "../arrivals.js";
import { Connection } from "../connection.js";
import { Activity } from "../socket-table.js";
import type { TlsTerminator } from "../tls/terminator.js";
import type { WorkerContext } from "../worker-context.js";
import { SECURE, STOP } from "../worker-pipe.js";
import { EventLoopRounds } from "./event-loop-rounds.js";
import { eventLoopWatcher } from "./event-loop-watcher.js";
import type { Transport, TransportKind } from "./transport.js";

export const net: TransportKind = {
  probe: (): void => {},
  open: (context: WorkerContext, arrivals: Arrivals, tls: TlsTerminator | undefined): Transport =>
    new NetTransport(context, arrivals, tls),
};

class NetTransport implements Transport {
  private readonly sockets: Set<Socket> = new Set();
  private isStopped: boolean = false;
  private readonly rounds: EventLoopRounds;
  private endServing: (keepsServing: boolean) => void = () => {};

  constructor(
    private readonly context: WorkerContext,
    arrivals: Arrivals,
    private readonly tls: TlsTerminator | undefined,
  ) {
    this.rounds = new EventLoopRounds(context);
    arrivals.watchWith(eventLoopWatcher((fd) => this.take(arrivals.read(fd))));
    tls?.onSecure((socket) => new NetConnection(descriptorOf(socket), context, socket, this.rounds));
  }

  serve(durationMs: number): boolean | Promise<boolean> {
    if (this.isStopped) return false;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, durationMs, true);
      this.endServing = (keepsServing: boolean): void => {
        clearTimeout(timer);
        resolve(keepsServing);
      };
    });
  }

  private take(messages: readonly number[]): void {
    for (const message of messages) {
      if (message === STOP) this.stop();
      else this.adopt(message & ~SECURE, (message & SECURE) !== 0);
    }
  }

  private adopt(fd: number, isSecure: boolean): void {
    const socket = new Socket({ fd, readable: true, writable: true, allowHalfOpen: false });
    this.sockets.add(socket);
    // A socket error needs no handling, because "close" follows.
    socket.on("error", () => {});
    socket.on("close", () => {
      this.sockets.delete(socket);
      this.context.counters.add(Counter.connectionsClosed, 1);
    });
    if (isSecure) this.tls?.startHandshake(socket);
    else new NetConnection(fd, this.context, socket, this.rounds);
  }

  private stop(): void {
    for (const connection of this.context.connections) connection.abandon();
    for (const socket of this.sockets) socket.destroy();
    this.isStopped = true;
    this.endServing(false);
  }
}

/** Node holds the unsent replies, and reading stays paused until it has few and the connection is idle. */
class NetConnection extends Connection {
  private isWaiting: boolean = false;
  private unsentBytes: Length = 0;

  constructor(
    fd: number,
    context: WorkerContext,
    private readonly socket: Socket,
    private readonly rounds: EventLoopRounds,
  ) {
    super(fd, context);
    // Not before now, so that a client that leaves within a TLS handshake is closed at once.
    socket.allowHalfOpen = true;
    context.tick();
    this.noteProgress();
    this.publish(Activity.waiting);
    socket.on("data", (chunk) => {
      context.counters.add(Counter.bytesRead, chunk.length);
      context.tick();
      this.receive(Bytes.over(chunk), 0, chunk.length);
      this.finishTurn();
    });
    socket.on("end", () => {
      this.hasEnded = true;
      if (!this.isWaiting) this.finishTurn();
    });
    socket.on("error", () => socket.destroy());
    socket.on("close", () => this.release());
  }

  override get heldBytes(): Length {
    return super.heldBytes + this.unsentBytes;
  }

  override get holdsReplies(): boolean {
    return this.unsentBytes > 0 || super.holdsReplies;
  }

  override abandon(): void {
    super.abandon();
    this.account(0);
  }

  protected override hangUp(): void {
    this.socket.destroy();
  }

  protected override scheduleTurn(): void {
    this.takeTurn();
  }

  private get isBackedUp(): boolean {
    return this.socket.writableNeedDrain && this.socket.writableLength > 0;
  }

  private finishTurn(): void {
    const { socket } = this;
    this.sendReplies();
    this.isWaiting = this.isBusy || this.isBackedUp;
    if (!this.isWaiting) {
      if (this.isFinished) socket.destroySoon();
      else socket.resume();
      return;
    }
    socket.pause();
    if (this.isBackedUp) {
      this.publish(Activity.writing);
      socket.once("drain", () => setImmediate(this.takeTurn));
    } else if (this.mustWait) {
      this.wait();
      this.rounds.endSoon();
    } else setImmediate(this.takeTurn);
  }

  private sendReplies(): void {
    const { output, gate } = this.context;
    if (gate.isClosed) this.rounds.endSoon();
    if (output.end > 0 && this.maySend(output.bytes, 0, output.end))
      this.write(output.bytes.u8.subarray(0, output.end));
    output.end = 0;
  }

  private flushOutbox(): void {
    const { outbox } = this;
    if (!this.hasSendable) return;
    this.write(outbox.bytes.u8.subarray(outbox.start, outbox.end));
    outbox.dropTo(outbox.end);
  }

  private write(replies: Uint8Array): void {
    this.context.counters.add(Counter.bytesWritten, replies.length);
    this.socket.write(Buffer.from(replies), this.noteWritten);
    this.account(this.socket.writableLength);
  }

  private readonly takeTurn = (): void => {
    if (this.socket.destroyed) return;
    this.context.tick();
    this.flushOutbox();
    if (!this.isBackedUp) this.resume();
    this.finishTurn();
  };

  private readonly noteWritten = (): void => {
    if (this.unsentBytes === 0) return;
    this.context.tick();
    this.noteProgress();
    this.account(this.socket.writableLength);
  };

  private account(unsentBytes: Length): void {
    const more = unsentBytes - this.unsentBytes;
    if (more > 0) this.context.budget.chargeForReplies(more, this);
    else if (more < 0) this.context.budget.refund(-more, true);
    this.unsentBytes = unsentBytes;
  }
}

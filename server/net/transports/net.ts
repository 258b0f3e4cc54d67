import { Socket } from "node:net";
import { Bytes } from "../../../base/bytes.js";
import type { Length } from "../../../base/units.js";
import { Counter } from "../../../metrics/counters.js";
import { descriptorOf } from "../../process/descriptors.js";
import { Connection, DEFERRED_RETRY_MS } from "../connection.js";
import { Activity } from "../socket-table.js";
import type { Terminator } from "../tls/terminator.js";
import type { WorkerContext } from "../worker-context.js";
import { messagesIn, SECURE, STOP } from "../worker-pipe.js";
import type { Transport, TransportKind } from "./transport.js";

export const net: TransportKind = {
  probe: (): void => {},
  open: (context: WorkerContext, pipeFd: number, tls: Terminator | undefined): Transport =>
    new NetTransport(context, pipeFd, tls),
};

/** Node's own sockets: the slowest way, the one that works everywhere, and the one that has TLS. */
class NetTransport implements Transport {
  private readonly sockets: Set<Socket> = new Set();
  private readonly pipe: Socket;
  private endServing: (goOn: boolean) => void = () => {};

  constructor(
    private readonly context: WorkerContext,
    pipeFd: number,
    private readonly tls: Terminator | undefined,
  ) {
    this.pipe = new Socket({ fd: pipeFd, readable: true, writable: false });
    this.pipe.on("data", (bytes) => {
      for (const message of messagesIn(bytes)) {
        if (message === STOP) this.stop();
        else this.adopt(message & ~SECURE, (message & SECURE) !== 0);
      }
    });
    tls?.onSecure((socket) => new NetConnection(descriptorOf(socket), context, socket));
  }

  serve(durationMs: number): boolean | Promise<boolean> {
    if (this.pipe.destroyed) return false;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, durationMs, true);
      this.endServing = (goOn: boolean): void => {
        clearTimeout(timer);
        resolve(goOn);
      };
    });
  }

  private adopt(fd: number, isSecure: boolean): void {
    const socket = new Socket({ fd, readable: true, writable: true, allowHalfOpen: false });
    this.sockets.add(socket);
    // A client that vanishes is no fault of ours, and "close" follows.
    socket.on("error", () => {});
    socket.on("close", () => {
      this.sockets.delete(socket);
      this.context.counters.add(Counter.connectionsClosed, 1);
    });
    if (isSecure) this.tls?.shakeHands(socket);
    else new NetConnection(fd, this.context, socket);
  }

  private stop(): void {
    for (const connection of this.context.connections) connection.abandon();
    for (const socket of this.sockets) socket.destroy();
    this.pipe.destroy();
    this.endServing(false);
  }
}

/** Node holds the unsent replies, and reading stays paused until it has few and the connection is idle. */
class NetConnection extends Connection {
  private isWaiting: boolean = false;
  /** What must be committed before its outbox is sent. */
  private replyMark: number = 0;
  private unsentBytes: Length = 0;

  constructor(
    fd: number,
    context: WorkerContext,
    private readonly socket: Socket,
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

  private get isClogged(): boolean {
    return this.socket.writableNeedDrain && this.socket.writableLength > 0;
  }

  private finishTurn(): void {
    const { socket } = this;
    this.sendReplies();
    this.isWaiting = this.isBusy || this.isClogged;
    if (!this.isWaiting) {
      if (this.isFinished) socket.destroySoon();
      else socket.resume();
      return;
    }
    socket.pause();
    if (this.isClogged) {
      this.publish(Activity.writing);
      socket.once("drain", () => setImmediate(this.takeTurn));
    } else if (this.isDeferred) setTimeout(this.takeTurn, DEFERRED_RETRY_MS);
    else setImmediate(this.takeTurn);
  }

  private sendReplies(): void {
    const { output, store } = this.context;
    if (output.end === 0) {
      // A direct reader may be waiting for a write under `noreply`.
      if (store.uncommittedMark > 0) setImmediate(() => store.syncLog());
      return;
    }
    // Kept until the loop's next turn, in which one commit serves all the replies of this one.
    this.replyMark = store.uncommittedMark;
    if (this.replyMark > 0) this.keepUnsent(output.bytes, 0, output.end);
    else this.write(output.bytes.u8.subarray(0, output.end));
    output.end = 0;
  }

  private flushOutbox(): void {
    const { outbox } = this;
    if (outbox.length === 0) return;
    this.context.store.syncLog(this.replyMark);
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
    if (!this.isClogged) this.resume();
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

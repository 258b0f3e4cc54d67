import { Socket } from "node:net";
import { Bytes } from "../../pmem/bytes.js";
import { Counter } from "../../store/counters.js";
import { Connection } from "../connection.js";
import { messagesIn, STOP } from "../mailbox.js";
import { type Service, setClock, type Transport, type TransportKind } from "./transport.js";

export const net: TransportKind = {
  probe: (): void => {},
  open: (service: Service): Transport => new NetTransport(service),
};

/** Node's own sockets: the slowest way, and the one that works everywhere. */
class NetTransport implements Transport {
  private readonly sockets: Set<Socket> = new Set();
  private readonly mailbox: Socket;
  private endServing: (goOn: boolean) => void = () => {};

  constructor(private readonly service: Service) {
    this.mailbox = new Socket({ fd: service.mailboxFd, readable: true, writable: false });
    this.mailbox.on("data", (bytes) => {
      for (const message of messagesIn(bytes)) {
        if (message === STOP) this.stop();
        else this.adopt(message);
      }
    });
  }

  serve(durationMs: number): boolean | Promise<boolean> {
    if (this.mailbox.destroyed) return false;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, durationMs, true);
      this.endServing = (goOn: boolean): void => {
        clearTimeout(timer);
        resolve(goOn);
      };
    });
  }

  private adopt(fd: number): void {
    const { store, protocol, output, pool } = this.service;
    const socket = new Socket({ fd, readable: true, writable: true, allowHalfOpen: true });
    const connection = new Connection(fd, protocol, pool);
    // Node holds the unsent replies here, and reading stays paused until it has none and the connection is idle.
    let isWaiting = false;

    const wait = (): void => {
      isWaiting = true;
      socket.pause();
    };

    const finishTurn = (): void => {
      if (output.end > 0) {
        store.counters.add(Counter.bytesWritten, output.end);
        socket.write(Buffer.from(output.bytes.u8.subarray(0, output.end)));
        output.end = 0;
      }
      if (socket.writableNeedDrain && socket.writableLength > 0) {
        wait();
        socket.once("drain", () => setImmediate(resume));
      } else if (connection.isBusy) {
        wait();
        setImmediate(resume);
      } else if (connection.isFinished) socket.destroySoon();
      else socket.resume();
    };

    const resume = (): void => {
      isWaiting = false;
      if (socket.destroyed) return;
      setClock(store);
      connection.resume();
      finishTurn();
    };

    socket.on("data", (chunk) => {
      store.counters.add(Counter.bytesRead, chunk.length);
      setClock(store);
      connection.receive(Bytes.over(chunk), 0, chunk.length);
      finishTurn();
    });
    socket.on("end", () => {
      connection.hasEnded = true;
      if (!isWaiting) finishTurn();
    });
    // A client that vanishes is no fault of ours, and "close" follows.
    socket.on("error", () => {});
    socket.on("close", () => {
      connection.abandon();
      this.sockets.delete(socket);
      store.counters.add(Counter.connectionsClosed, 1);
    });
    this.sockets.add(socket);
  }

  private stop(): void {
    for (const socket of this.sockets) socket.destroy();
    this.mailbox.destroy();
    this.endServing(false);
  }
}

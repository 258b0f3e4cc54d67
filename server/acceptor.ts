import net from "node:net";
import type { Logger } from "pino";
import { libc } from "../pmem/libc.js";
import { openConnections } from "../protocol/stats.js";
import { Reply } from "../protocol/text/replies.js";
import { Counter, type Counters } from "../store/counters.js";

const dup: (fd: number) => number = libc.func("int dup(int)");

/** Node does not document a socket's descriptor, but has always kept it here. */
interface SocketInternals {
  readonly _handle: { readonly fd: number };
}

/** Takes a socket away from Node, and returns a descriptor for it, or -1 if the process has run out. */
export function takeDescriptor(socket: net.Socket): number {
  const fd = dup((socket as unknown as SocketInternals)._handle.fd);
  if (fd >= 0) socket.destroy();
  return fd;
}

/**
 * Accepts connections on the main thread, and hands their descriptors to the workers. A listener inside an io_uring
 * would outlive `kill -9` until the kernel has torn the ring down, and keep the port from the next start.
 */
export class Acceptor {
  /** Those that come before there is a worker. */
  private readonly early: number[] = [];
  private hand: (fd: number) => void = (fd: number): void => void this.early.push(fd);

  constructor(
    private readonly connectionsMax: number,
    private readonly counters: Counters,
    private readonly log: Logger,
  ) {}

  createServer(): net.Server {
    return net.createServer({ pauseOnConnect: true, noDelay: true, keepAlive: true }, (socket) => this.accept(socket));
  }

  handTo(hand: (fd: number) => void): void {
    this.hand = hand;
    for (const fd of this.early.splice(0)) hand(fd);
  }

  private accept(socket: net.Socket): void {
    const hasRoom = openConnections(this.counters) < this.connectionsMax;
    if (this.log.isLevelEnabled("debug")) {
      this.log.debug({ client: socket.remoteAddress }, hasRoom ? "accepted a connection" : "refused a connection");
    }
    const fd = hasRoom ? takeDescriptor(socket) : -1;
    if (fd < 0) {
      this.counters.add(Counter.connectionsRejected, 1);
      socket.on("error", () => {}).write(Reply.tooManyConnections.toBuffer());
      socket.destroy();
      return;
    }
    this.counters.add(Counter.connectionsOpened, 1);
    this.hand(fd);
  }
}

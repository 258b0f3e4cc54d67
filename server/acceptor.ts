import os from "node:os";
import koffi from "koffi";
import type { Logger } from "pino";
import { IS_LINUX, libc, SystemError, succeed } from "../pmem/libc.js";
import { openConnections } from "../protocol/stats/general.js";
import { Reply } from "../protocol/text/replies.js";
import { Counter, type Counters } from "../store/counters.js";
import { close } from "./descriptors.js";
import type { Listener } from "./listen.js";
import type { Verbosity } from "./verbosity.js";
import type { Workers } from "./workers.js";

const accept: (listener: number, address: null, length: null) => number = libc.func("int accept(int, void*, void*)");
const write: (fd: number, from: Uint8Array, length: number) => number = libc.func("long write(int, void*, size_t)");
const setsockopt: (fd: number, level: number, name: number, value: Int32Array, length: number) => number = libc.func(
  "int setsockopt(int, int, int, void*, int)",
);

type SocketOption = readonly [level: number, name: number];
const NO_DELAY: SocketOption = [6, 1];
const KEEP_ALIVE: SocketOption = IS_LINUX ? [1, 9] : [0xffff, 8];

const { EAGAIN, EMFILE, ENFILE, ENOBUFS, ENOMEM } = os.constants.errno;
const SHORTAGES: readonly number[] = [EMFILE, ENFILE, ENOBUFS, ENOMEM];
/** A listener that cannot be served stays readable, so it is left alone for a while instead of being spun on. */
const SHORTAGE_PAUSE_MS = 100;
const SHORTAGE_WARNING_INTERVAL_MS = 60_000;
/** Then signals and HTTP have their turn. */
const ACCEPTS_PER_TURN = 64;

/**
 * Accepts connections on the main thread, and hands their descriptors to the workers.
 *
 * A multishot accept in each worker's ring would be the obvious way. But a ring keeps its listener open for up to 14 ms
 * after `kill -9`, which keeps the port from the next start. Node's own accept makes a `net.Socket` only for us to undo it.
 */
export class Acceptor {
  private readonly watches: Map<Listener, ReturnType<typeof koffi.node.poll>> = new Map();
  private lastWarnedAt: number = Number.NEGATIVE_INFINITY;
  isStopped: boolean = false;

  constructor(
    listeners: readonly Listener[],
    private readonly connectionsMax: number,
    private readonly workers: Workers,
    private readonly counters: Counters,
    private readonly log: Logger,
    private readonly verbosity: Verbosity,
  ) {
    for (const listener of listeners) this.watch(listener);
  }

  /** Connections inherit these from their listener, so they are set before any can arrive. */
  static configure(listener: number): void {
    for (const [level, name] of [NO_DELAY, KEEP_ALIVE]) {
      succeed("setsockopt", setsockopt(listener, level, name, Int32Array.of(1), Int32Array.BYTES_PER_ELEMENT));
    }
  }

  stop(): void {
    this.isStopped = true;
    for (const [listener, watch] of this.watches) {
      watch.close();
      close(listener.fd);
    }
  }

  private watch(listener: Listener): void {
    this.watches.set(
      listener,
      koffi.node.poll(listener.fd, { readable: true }, () => this.acceptWaiting(listener)),
    );
  }

  private acceptWaiting(listener: Listener): void {
    for (let turn = 0; turn < ACCEPTS_PER_TURN; turn++) {
      const fd = accept(listener.fd, null, null);
      if (fd >= 0) {
        this.admit(fd, listener.isSecure);
        continue;
      }
      // Any other error belongs to the one connection, which is gone.
      const errno = koffi.errno();
      if (SHORTAGES.includes(errno)) this.pause(listener, errno);
      if (errno === EAGAIN || SHORTAGES.includes(errno)) return;
    }
  }

  private admit(fd: number, isSecure: boolean): void {
    const open = openConnections(this.counters);
    if (open < this.connectionsMax) {
      this.counters.add(Counter.connectionsOpened, 1);
      this.workers.hand(fd, isSecure);
      this.tell("accepted", open + 1);
      return;
    }
    this.counters.add(Counter.connectionsRejected, 1);
    if (!isSecure) write(fd, Reply.tooManyConnections.toBuffer(), Reply.tooManyConnections.length);
    close(fd);
    this.tell("refused", open);
  }

  private tell(verb: string, open: number): void {
    this.log[this.verbosity.level > 0 ? "info" : "debug"]("%s a connection; %d are open", verb, open);
  }

  private pause(listener: Listener, errno: number): void {
    if (performance.now() - this.lastWarnedAt > SHORTAGE_WARNING_INTERVAL_MS) {
      this.lastWarnedAt = performance.now();
      this.log.warn(
        `new connections must wait (${new SystemError("accept", errno).message}); raise ulimit -n, or lower -c`,
      );
    }
    this.watches.get(listener)?.close();
    setTimeout(() => this.isStopped || this.watch(listener), SHORTAGE_PAUSE_MS);
  }
}

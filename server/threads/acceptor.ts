/**
 * Accepts connections on the main thread, and hands their descriptors to the workers.
 *
 * The obvious way is a multishot accept in each worker's io_uring. But io_uring keeps a listener open for up to 14 ms
 * after `kill -9`, so the next start could find the port in use. Node's own accept would create a `net.Socket` that we
 * do not need.
 */
import os from "node:os";
import koffi from "koffi";
import type { Logger } from "pino";
import { checkSyscall, IS_LINUX, libc, SystemError } from "../../base/libc.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import { openConnections } from "../../protocol/stats/general.js";
import { Reply } from "../../protocol/text/replies.js";
import type { Listener } from "../net/listen.js";
import { close } from "../process/descriptors.js";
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
const OPTIONS: readonly SocketOption[] = [NO_DELAY, KEEP_ALIVE];

function turnOn(fd: number, [level, name]: SocketOption): number {
  return setsockopt(fd, level, name, Int32Array.of(1), Int32Array.BYTES_PER_ELEMENT);
}

const { EAGAIN, EMFILE, ENFILE, ENOBUFS, ENOMEM } = os.constants.errno;
const SHORTAGES: readonly number[] = [EMFILE, ENFILE, ENOBUFS, ENOMEM];
/** When `accept` keeps failing, the listener stays readable. Pausing this long avoids a busy loop. */
const PAUSE_MS = 100;
const WARNING_INTERVAL_MS = 60_000;
/** After this many, the event loop can handle signals and HTTP. */
const ACCEPTS_PER_TURN = 64;

export class Acceptor {
  private readonly watches: Map<Listener, ReturnType<typeof koffi.node.poll>> = new Map();
  /**
   * Listeners that may still hold connections from before `configure`, such as those of clients that wait for a
   * restart.
   */
  private readonly withEarlyArrivals: Set<Listener>;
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
    this.withEarlyArrivals = new Set(listeners.filter(({ address }) => address !== undefined));
    for (const listener of listeners) this.watch(listener);
  }

  /** New connections inherit these options from their listener, which saves two system calls for each. */
  static configure(listener: number): void {
    for (const option of OPTIONS) checkSyscall("setsockopt", turnOn(listener, option));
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
    for (let turn = 0, failures = 0; turn < ACCEPTS_PER_TURN; turn++) {
      const fd = accept(listener.fd, null, null);
      if (fd >= 0) {
        if (this.withEarlyArrivals.has(listener)) for (const option of OPTIONS) turnOn(fd, option);
        this.admit(fd, listener.isSecure);
        continue;
      }
      const errno = koffi.errno();
      if (errno === EAGAIN) {
        this.withEarlyArrivals.delete(listener);
        return;
      }
      // Any other error concerns only one connection, unless every accept of this turn has failed.
      if (SHORTAGES.includes(errno) || ++failures === ACCEPTS_PER_TURN) {
        this.pause(listener, errno);
        return;
      }
    }
  }

  private admit(fd: number, isSecure: boolean): void {
    const open = openConnections(this.counters);
    if (open < this.connectionsMax) {
      this.counters.add(Counter.connectionsOpened, 1);
      this.workers.hand(fd, isSecure);
      this.logConnection("accepted", open + 1);
      return;
    }
    this.counters.add(Counter.connectionsRejected, 1);
    if (!isSecure) write(fd, Reply.tooManyConnections.toBuffer(), Reply.tooManyConnections.length);
    close(fd);
    this.logConnection("refused", open);
  }

  private logConnection(verb: string, open: number): void {
    this.log[this.verbosity.level > 0 ? "info" : "debug"]("%s a connection; %d are open", verb, open);
  }

  private pause(listener: Listener, errno: number): void {
    if (performance.now() - this.lastWarnedAt > WARNING_INTERVAL_MS) {
      this.lastWarnedAt = performance.now();
      const remedy = SHORTAGES.includes(errno)
        ? "raise ulimit -n, or lower -c"
        : "check the host's security policy, or restart";
      this.log.warn(`new connections must wait (${new SystemError("accept", errno).message}); ${remedy}`);
    }
    this.counters.add(Counter.listenerPauses, 1);
    this.watches.get(listener)?.close();
    setTimeout(() => this.isStopped || this.watch(listener), PAUSE_MS);
  }
}

/**
 * Accepts connections, and chooses a worker for each. It runs on the first worker, which keeps a connection for itself
 * unless another worker has fewer. So a client that connects for each request wakes only one thread.
 */

import os from "node:os";
import koffi from "koffi";
import { checkSyscall, IS_LINUX, libc } from "../../base/libc.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import { openConnections } from "../../protocol/stats/general.js";
import { Reply } from "../../protocol/text/replies.js";
import { close, setNonBlocking } from "../process/descriptors.js";
import type { Listener } from "./listen.js";
import { post, SECURE, type WorkerPipe } from "./worker-pipe.js";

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
/** After this many, the thread serves its connections. */
const ACCEPTS_PER_TURN = 64;

/** Whether `accept` failed because the process or the system has run out of something. */
export function isShortage(errno: number): boolean {
  return SHORTAGES.includes(errno);
}

export interface AcceptorSetup {
  readonly listeners: readonly Listener[];
  readonly connectionsMax: number;
  /** Of all workers, this one's first. */
  readonly pipes: readonly WorkerPipe[];
}

/** Only the main thread logs, so the acceptor reports to it. */
export interface AcceptorEvents {
  connection(isAccepted: boolean, open: number): void;
  /** `accept` keeps failing. The listener stays readable, so it must not be watched for a while. */
  failure(errno: number): void;
}

export class Acceptor {
  readonly listeners: readonly Listener[];
  /**
   * Listeners that may still hold connections from before `configure`, such as those of clients that wait for a
   * restart.
   */
  private readonly withEarlyArrivals: Set<Listener>;
  /** How many connections each worker has been given. */
  private readonly given: Float64Array;

  constructor(
    private readonly setup: AcceptorSetup,
    private readonly counters: Counters,
    private readonly events: AcceptorEvents,
  ) {
    this.listeners = setup.listeners;
    this.withEarlyArrivals = new Set(setup.listeners.filter(({ address }) => address !== undefined));
    for (const { fd } of setup.listeners) setNonBlocking(fd);
    this.given = new Float64Array(setup.pipes.length);
  }

  /** New connections inherit these options from their listener, which saves two system calls for each. */
  static configure(listener: number): void {
    for (const option of OPTIONS) checkSyscall("setsockopt", turnOn(listener, option));
  }

  /** Adds this worker's new connections to `own`, as messages of a worker pipe. Returns false after a `failure`. */
  acceptWaiting(listener: Listener, own: number[]): boolean {
    for (let turn = 0, failures = 0; turn < ACCEPTS_PER_TURN; turn++) {
      const fd = accept(listener.fd, null, null);
      if (fd >= 0) {
        if (this.withEarlyArrivals.has(listener)) for (const option of OPTIONS) turnOn(fd, option);
        this.admit(fd, listener.isSecure, own);
        continue;
      }
      const errno = koffi.errno();
      if (errno === EAGAIN) {
        this.withEarlyArrivals.delete(listener);
        break;
      }
      // Any other error concerns only one connection, unless every accept of this turn has failed.
      if (isShortage(errno) || ++failures === ACCEPTS_PER_TURN) {
        this.counters.add(Counter.listenerPauses, 1);
        this.events.failure(errno);
        return false;
      }
    }
    return true;
  }

  private admit(fd: number, isSecure: boolean, own: number[]): void {
    const open = openConnections(this.counters);
    if (open >= this.setup.connectionsMax) {
      this.counters.add(Counter.connectionsRejected, 1);
      if (!isSecure) write(fd, Reply.tooManyConnections.toBuffer(), Reply.tooManyConnections.length);
      close(fd);
      this.events.connection(false, open);
      return;
    }
    const worker = this.leastBusyWorker();
    const message = isSecure ? fd | SECURE : fd;
    this.counters.add(Counter.connectionsOpened, 1);
    this.given[worker]++;
    if (worker === 0) own.push(message);
    else post(this.setup.pipes[worker], message);
    this.events.connection(true, open + 1);
  }

  private leastBusyWorker(): number {
    let best = 0;
    for (let worker = 1; worker < this.given.length; worker++)
      if (this.openOn(worker) < this.openOn(best)) best = worker;
    return best;
  }

  private openOn(worker: number): number {
    return this.given[worker] - this.counters.ofThread(worker, Counter.connectionsClosed);
  }
}

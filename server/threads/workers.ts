/** Starts and stops the worker threads and the ring thread, and logs what they report. It runs on the main thread. */

import { type ResourceLimits, Worker } from "node:worker_threads";
import type { Logger } from "pino";
import { DamagedPoolError, InvariantError, OperatorError, quote } from "../../base/errors.js";
import { SystemError } from "../../base/libc.js";
import type { Length } from "../../base/units.js";
import type { Latencies } from "../../pmem/media/emulated.js";
import type { Rules, ServerFacts } from "../../protocol/host.js";
import type { StoreOptions } from "../../store/api/parts.js";
import type { SharedStore } from "../../store/open/attach.js";
import type { Doorbell } from "../direct/doorbell.js";
import { isShortage } from "../net/acceptor.js";
import type { Listener } from "../net/listen.js";
import type { SharedSockets } from "../net/socket-table.js";
import type { TlsSetup } from "../net/tls/setup.js";
import type { TransportName } from "../net/transports/registry.js";
import { ACCEPT, createWorkerPipe, post, STOP, type WorkerPipe } from "../net/worker-pipe.js";
import { Verbosity } from "./verbosity.js";
import type { WorkerMessage } from "./worker-messages.js";

export interface CommonSetup {
  readonly transport: TransportName;
  readonly store: SharedStore;
  readonly options: StoreOptions;
  readonly latencies: Latencies | undefined;
  readonly facts: ServerFacts;
  readonly rules: Rules;
  readonly tls: TlsSetup | undefined;
  readonly bufferCapBytes: Length;
  readonly idleTimeoutSeconds: number;
  readonly listeners: readonly Listener[];
  readonly sockets: SharedSockets;
  readonly counters: SharedArrayBuffer;
  readonly heartbeats: SharedArrayBuffer;
  readonly verbosity: SharedArrayBuffer;
}

export interface WorkerSetup extends CommonSetup {
  readonly id: number;
  readonly pipes: readonly WorkerPipe[];
  /** Whether the log wants a line for each connection, whatever the verbosity. */
  readonly logsConnections: boolean;
}

export interface RingThreadSetup extends CommonSetup {
  /** Its row of counters. */
  readonly id: number;
  readonly doorbell: Doorbell;
}

/** What the main thread tells the thread for rings. */
export type RingThreadOrder = "serve" | "stop";

interface Thread {
  readonly worker: Worker;
  readonly ready: Promise<void>;
}

/** scripts/bundle.ts makes it from worker.ts. */
const WORKER = "../bundle/worker.cjs";

const ACCEPT_PAUSE_MS = 100;
const WARNING_INTERVAL_MS = 60_000;

/** Requests make almost no garbage, so a small young generation costs no time and saves memory. */
const LIMITS: ResourceLimits = { maxYoungGenerationSizeMb: 3 };

export class Workers {
  readonly ready: Promise<unknown>;
  readonly shutdownCommand: Promise<string>;
  isStopping: boolean = false;
  private onShutdown: (reason: string) => void = () => {};
  private readonly exited: Promise<unknown>[] = [];
  private readonly pipes: WorkerPipe[];
  private ringThread: Worker | undefined;
  private warnedOfAcceptAtMs: number = Number.NEGATIVE_INFINITY;
  private hasFailed: boolean = false;

  constructor(
    private readonly setup: CommonSetup,
    /** Must end the process. */
    private readonly fail: (error: unknown) => void,
    private readonly log: Logger,
  ) {
    this.shutdownCommand = new Promise((resolve) => {
      this.onShutdown = resolve;
    });
    this.pipes = Array.from({ length: setup.facts.threads }, createWorkerPipe);
    const ofWorkers = { ...setup, pipes: this.pipes, logsConnections: log.isLevelEnabled("debug") };
    this.ready = Promise.all(this.pipes.map((_, id) => this.spawn(WORKER, { ...ofWorkers, id }, this.die).ready));
  }

  /** Until this is called, clients wait in the kernel. `stop` closes the listeners. */
  accept(): void {
    if (!this.isStopping) post(this.pipes[0], ACCEPT);
  }

  /**
   * Starts the ring thread. Until it is told to serve, it touches neither the pool nor the doorbell. So a failure
   * before then only rejects the promise, and the server keeps running.
   */
  serveRings(doorbell: Doorbell): Promise<void> {
    const setup = { ...this.setup, id: this.setup.facts.threads + 1, doorbell };
    return new Promise((resolve, reject) => {
      let onFailure: (error: unknown) => void = reject;
      const { worker, ready } = this.spawn("../threads/ring-thread.js", setup, (error) => onFailure(error));
      this.ringThread = worker;
      void ready.then(() => {
        onFailure = this.die;
        this.orderRingThread("serve");
        resolve();
      });
    });
  }

  /** Resolves once no worker will touch the pool again. */
  async stop(): Promise<void> {
    this.isStopping = true;
    for (const pipe of this.pipes) post(pipe, STOP);
    this.orderRingThread("stop");
    await Promise.all(this.exited);
    // `fail` is about to end the process. Never resolve, so that the pool is not marked clean.
    if (this.hasFailed) await new Promise(() => {});
  }

  private orderRingThread(order: RingThreadOrder): void {
    this.ringThread?.postMessage(order);
  }

  private logConnection(isAccepted: boolean, open: number): void {
    const level = new Verbosity(this.setup.verbosity).level > 0 ? "info" : "debug";
    this.log[level]("%s a connection; %d are open", isAccepted ? "accepted" : "refused", open);
  }

  private acceptLater(errno: number): void {
    if (performance.now() - this.warnedOfAcceptAtMs > WARNING_INTERVAL_MS) {
      this.warnedOfAcceptAtMs = performance.now();
      const remedy = isShortage(errno)
        ? "raise ulimit -n, or lower -c"
        : "check the host's security policy, or restart";
      this.log.warn(`new connections must wait (${new SystemError("accept", errno).message}); ${remedy}`);
    }
    setTimeout(() => this.accept(), ACCEPT_PAUSE_MS);
  }

  private warnOfDamage(count: number): void {
    const items =
      count === 1 ? "a damaged item was found, and is a miss" : `${count} damaged items were found, and are misses`;
    this.log.warn(`in the pool ${quote(this.setup.facts.poolPath)}, ${items}; check its disk and this host's memory`);
  }

  private readonly die = (error: unknown): void => {
    this.hasFailed = true;
    this.fail(error);
  };

  private spawn(entry: string, setup: WorkerSetup | RingThreadSetup, onFailure: (error: unknown) => void): Thread {
    const worker = new Worker(new URL(entry, import.meta.url), { workerData: setup, resourceLimits: LIMITS });
    worker.on("error", onFailure);
    this.exited.push(new Promise((resolve) => worker.on("exit", resolve)));
    worker.on("exit", () => {
      if (!this.isStopping && !this.hasFailed) onFailure(new InvariantError("a worker thread ended by itself"));
    });
    const ready = new Promise<void>((resolve) => {
      worker.on("message", (message: WorkerMessage) => {
        if (message.kind === "ready") resolve();
        else if (message.kind === "shutdown") this.onShutdown("a client's shutdown command");
        else if (message.kind === "connection") this.logConnection(message.isAccepted, message.open);
        else if (message.kind === "acceptFailure") this.acceptLater(message.errno);
        else if (message.kind === "damagedItems") this.warnOfDamage(message.count);
        else if (message.kind === "refusal") onFailure(new OperatorError(message.reason, message.remedy));
        else onFailure(new DamagedPoolError(message.message));
      });
    });
    return { worker, ready };
  }
}

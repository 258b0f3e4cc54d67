import { type ResourceLimits, Worker } from "node:worker_threads";
import type { Logger } from "pino";
import { DamagedPoolError, InvariantError, OperatorError, quote } from "../pmem/errors.js";
import type { Latencies } from "../pmem/media/emulated.js";
import type { Length } from "../pmem/units.js";
import type { Rules, ServerFacts } from "../protocol/host.js";
import type { SharedStore } from "../store/shared.js";
import type { StoreOptions } from "../store/store.js";
import { createIntercom, type Intercom, post, SECURE, STOP } from "./intercom.js";
import type { Doorbell } from "./mailboxes/doorbell.js";
import type { WorkerNews } from "./news.js";
import type { SharedSockets } from "./socket-table.js";
import type { TlsSetup } from "./tls/setup.js";
import type { TransportName } from "./transports/registry.js";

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
  readonly sockets: SharedSockets;
  readonly counters: SharedArrayBuffer;
  readonly heartbeats: SharedArrayBuffer;
  readonly verbosity: SharedArrayBuffer;
}

export interface WorkerSetup extends CommonSetup {
  readonly id: number;
  readonly intercomFd: number;
}

export interface MailboxesSetup extends CommonSetup {
  /** Its row of counters. */
  readonly id: number;
  readonly doorbell: Doorbell;
}

/** What the main thread tells the thread for mailboxes. */
export type MailboxesOrder = "serve" | "stop";

interface Thread {
  readonly worker: Worker;
  readonly ready: Promise<void>;
}

/** The request path makes next to no garbage, so a small young generation costs nothing and saves memory. */
const LIMITS: ResourceLimits = { maxYoungGenerationSizeMb: 3 };

/** The worker threads, as the main thread sees them. */
export class Workers {
  readonly ready: Promise<unknown>;
  readonly shutdownCommand: Promise<string>;
  private onShutdown: (reason: string) => void = () => {};
  private readonly exited: Promise<unknown>[] = [];
  private readonly intercoms: Intercom[];
  private postOffice: Worker | undefined;
  private nextWorker: number = 0;
  private hasFailed: boolean = false;
  private isStopping: boolean = false;

  constructor(
    private readonly setup: CommonSetup,
    /** Must end the process. */
    private readonly fail: (error: unknown) => void,
    private readonly log: Logger,
  ) {
    this.shutdownCommand = new Promise((resolve) => {
      this.onShutdown = resolve;
    });
    this.intercoms = Array.from({ length: setup.facts.threads }, createIntercom);
    // scripts/link.ts makes the second from the first.
    const entry = setup.transport === "net" ? "worker.js" : "worker.linked.cjs";
    this.ready = Promise.all(
      this.intercoms.map(({ readFd }, id) => this.spawn(entry, { ...setup, id, intercomFd: readFd }, this.die).ready),
    );
  }

  /** Gives a new connection to each worker in turn. The worker closes it. */
  hand(fd: number, isSecure: boolean): void {
    post(this.intercoms[this.nextWorker], isSecure ? fd | SECURE : fd);
    this.nextWorker = (this.nextWorker + 1) % this.intercoms.length;
  }

  /**
   * Starts one more thread, which takes the row of counters after the main thread's. Until it is told to serve, it
   * touches neither the pool nor the doorbell. So a failure before that only rejects, and the server can go on.
   */
  serveMailboxes(doorbell: Doorbell): Promise<void> {
    const setup = { ...this.setup, id: this.setup.facts.threads + 1, doorbell };
    return new Promise((resolve, reject) => {
      let onFailure: (error: unknown) => void = reject;
      const { worker, ready } = this.spawn("mailboxes/thread.js", setup, (error) => onFailure(error));
      this.postOffice = worker;
      void ready.then(() => {
        onFailure = this.die;
        this.orderMailboxes("serve");
        resolve();
      });
    });
  }

  /** Resolves once no worker will touch the pool again. */
  async stop(): Promise<void> {
    this.isStopping = true;
    for (const intercom of this.intercoms) post(intercom, STOP);
    this.orderMailboxes("stop");
    await Promise.all(this.exited);
    // The process is already on its way out, and the pool must not be marked clean.
    if (this.hasFailed) await new Promise(() => {});
  }

  private orderMailboxes(order: MailboxesOrder): void {
    this.postOffice?.postMessage(order);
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

  private spawn(entry: string, setup: WorkerSetup | MailboxesSetup, onFailure: (error: unknown) => void): Thread {
    const worker = new Worker(new URL(entry, import.meta.url), { workerData: setup, resourceLimits: LIMITS });
    worker.on("error", onFailure);
    this.exited.push(new Promise((resolve) => worker.on("exit", resolve)));
    worker.on("exit", () => {
      if (!this.isStopping && !this.hasFailed) onFailure(new InvariantError("a worker thread ended by itself"));
    });
    const ready = new Promise<void>((resolve) => {
      worker.on("message", (news: WorkerNews) => {
        if (news.kind === "ready") resolve();
        else if (news.kind === "shutdown") this.onShutdown("a client's shutdown command");
        else if (news.kind === "damagedItems") this.warnOfDamage(news.count);
        else if (news.kind === "refusal") onFailure(new OperatorError(news.reason, news.remedy));
        else onFailure(new DamagedPoolError(news.message));
      });
    });
    return { worker, ready };
  }
}

import { type ResourceLimits, Worker } from "node:worker_threads";
import { DamagedPoolError, InvariantError, OperatorError } from "../pmem/errors.js";
import type { Latencies } from "../pmem/media/emulated.js";
import type { Length } from "../pmem/units.js";
import type { Rules, ServerFacts } from "../protocol/host.js";
import type { SharedStore } from "../store/shared.js";
import type { StoreOptions } from "../store/store.js";
import { createMailbox, type Mailbox, post, SECURE, STOP } from "./mailbox.js";
import type { SharedSockets } from "./socket-table.js";
import type { TlsSetup } from "./tls/terminator.js";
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
  readonly mailboxFd: number;
}

export type WorkerNews =
  | { kind: "ready" }
  | { kind: "shutdown" }
  | { kind: "damage"; message: string }
  | { kind: "refusal"; reason: string; remedy: string };

/** The request path makes next to no garbage, so a small young generation costs nothing and saves memory. */
const LIMITS: ResourceLimits = { maxYoungGenerationSizeMb: 3 };

/** The worker threads, as the main thread sees them. */
export class Workers {
  readonly ready: Promise<unknown>;
  readonly shutdownCommand: Promise<string>;
  private onShutdown: (reason: string) => void = () => {};
  private readonly exited: Promise<unknown>[] = [];
  private readonly mailboxes: Mailbox[];
  private nextWorker: number = 0;
  private hasFailed: boolean = false;
  private isStopping: boolean = false;

  constructor(
    setup: CommonSetup,
    /** Must end the process. */
    private readonly fail: (error: unknown) => void,
  ) {
    this.shutdownCommand = new Promise((resolve) => {
      this.onShutdown = resolve;
    });
    this.mailboxes = Array.from({ length: setup.facts.threads }, createMailbox);
    this.ready = Promise.all(this.mailboxes.map(({ readFd }, id) => this.spawn({ ...setup, id, mailboxFd: readFd })));
  }

  /** Gives a new connection to each worker in turn. The worker closes it. */
  hand(fd: number, isSecure: boolean): void {
    post(this.mailboxes[this.nextWorker], isSecure ? fd | SECURE : fd);
    this.nextWorker = (this.nextWorker + 1) % this.mailboxes.length;
  }

  /** Resolves once no worker will touch the pool again. */
  async stop(): Promise<void> {
    this.isStopping = true;
    for (const mailbox of this.mailboxes) post(mailbox, STOP);
    await Promise.all(this.exited);
    // The process is already on its way out, and the pool must not be marked clean.
    if (this.hasFailed) await new Promise(() => {});
  }

  private spawn(setup: WorkerSetup): Promise<void> {
    const worker = new Worker(new URL("worker.js", import.meta.url), { workerData: setup, resourceLimits: LIMITS });
    worker.on("error", (error) => {
      this.hasFailed = true;
      this.fail(error);
    });
    this.exited.push(new Promise((resolve) => worker.on("exit", resolve)));
    worker.on("exit", () => {
      if (!this.isStopping && !this.hasFailed) this.fail(new InvariantError("a worker thread ended by itself"));
    });
    return new Promise((resolve) => {
      worker.on("message", (news: WorkerNews) => {
        this.hasFailed ||= news.kind === "refusal" || news.kind === "damage";
        if (news.kind === "ready") resolve();
        else if (news.kind === "shutdown") this.onShutdown("a client's shutdown command");
        else if (news.kind === "refusal") this.fail(new OperatorError(news.reason, news.remedy));
        else this.fail(new DamagedPoolError(news.message));
      });
    });
  }
}

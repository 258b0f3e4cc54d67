/** The state that all connections of one worker thread share. */
import type { Length } from "../../base/units.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { Host } from "../../protocol/host.js";
import { Output } from "../../protocol/output.js";
import { Protocols } from "../../protocol/protocols.js";
import type { Store } from "../../store/store.js";
import { Budget } from "./buffers/budget.js";
import type { Connection } from "./connection.js";
import { ReplyGate } from "./reply-gate.js";
import type { SocketTable } from "./socket-table.js";
import type { TlsEngine } from "./tls/engine.js";
import { WaitList } from "./wait-list.js";

export class WorkerContext {
  readonly counters: Counters;
  readonly output: Output = new Output();
  readonly protocols: Protocols;
  readonly connections: Set<Connection> = new Set();
  readonly budget: Budget;
  readonly gate: ReplyGate;
  readonly waits: WaitList = new WaitList();
  /** Set if a Linux transport serves TLS. */
  tls: TlsEngine | undefined = undefined;
  /** Since the process started. */
  nowMs: number = 1000 * process.uptime();

  constructor(
    readonly store: Store,
    host: Host,
    readonly sockets: SocketTable,
    bufferShareBytes: Length,
  ) {
    this.counters = store.counters;
    this.protocols = new Protocols(store, this.output, host);
    this.gate = new ReplyGate(store.changes);
    this.budget = new Budget(bufferShareBytes, this.connections, store.counters);
  }

  /** Reads the clocks. A transport does so after each wait, before it runs any request. */
  tick(): void {
    this.nowMs = 1000 * process.uptime();
    this.protocols.sampler.tick(this.nowMs);
    this.store.background.tick();
  }

  /** A transport calls this after each round of turns, before it sleeps. */
  endRound(): void {
    this.gate.sync();
    this.waits.wakeReady();
  }

  dropIdle(timeoutMs: number): void {
    for (const connection of this.connections) {
      const isOurWait = connection.mustWait || (connection.isFinished && !connection.holdsReplies);
      if (connection.idleMs > timeoutMs && !isOurWait) connection.drop(Counter.idleKicks);
    }
  }

  /** Gives back the memory that a burst took. */
  trim(): void {
    this.output.shrink();
    this.budget.trim();
  }
}

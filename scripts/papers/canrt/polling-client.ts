/**
 * The paper's client, which sends one request at a time and polls for its reply. On `canrt` it follows the remote
 * protocol; on any other index it is the baseline, which sends everything through the request ring.
 */

import { invariant } from "../../../base/errors.js";
import { libc } from "../../../base/libc.js";
import type { Command } from "../../../client/command.js";
import * as commands from "../../../client/commands.js";
import { Connection } from "../../../client/connection.js";
import type { AttachedPool, NodeOfItems } from "../../../client/direct/attached-pool.js";
import { PoolTracker } from "../../../client/direct/pool-tracker.js";
import { DirectReads } from "../../../client/direct/reads.js";
import { NO_LOCK, RequestRing } from "../../../client/direct/request-ring.js";
import { Request } from "../../../client/queue.js";
import { settingsOf } from "../../../client/settings.js";
import type { Item } from "../../../store/item/item.js";
import { lockOf } from "../../../store/sync/node-locks.js";
import { EmulatedNetwork } from "./emulated-network.js";

const schedYield: () => number = libc.func("int sched_yield()");
const TIMEOUT_MS = 60_000;

interface Pair {
  readonly key: Buffer;
  readonly value: Buffer;
}

/**
 * The shipped client is not used, because it polls between turns of the event loop, which would slow the baseline's
 * reads more than CANRT's. This client is never closed: it ends with its trial's process.
 */
export class PollingClient {
  private readonly attached: AttachedPool;
  private readonly reads: DirectReads;

  private constructor(
    readonly network: EmulatedNetwork,
    tracker: PoolTracker,
    private readonly ring: RequestRing,
  ) {
    this.attached = tracker.current();
    this.reads = new DirectReads(tracker, TIMEOUT_MS);
  }

  static async open(port: number, pool: string): Promise<PollingClient> {
    const network = new EmulatedNetwork();
    const connection = await Connection.open(settingsOf({ port, timeout: TIMEOUT_MS }));
    const tracker = await PoolTracker.start(pool, connection, network.onRoundTrip);
    const { doorbellId } = tracker.current().liveness;
    invariant(doorbellId !== undefined, "the server offers no mailboxes");
    return new PollingClient(network, tracker, await RequestRing.open(pool, doorbellId, TIMEOUT_MS));
  }

  get(key: string): Buffer | undefined {
    return this.attached.remote === undefined ? this.ask(commands.get(key), NO_LOCK) : this.reads.getSync(key);
  }

  set(key: string, value: string): void {
    const { remote } = this.attached;
    this.ask(commands.set(key, value), remote === undefined ? NO_LOCK : lockOf(remote.nodeFor(this.reads.encode(key))));
  }

  /** The values of consecutive keys. As in the paper, the baseline sends one request for each. */
  range(keys: readonly string[]): (Buffer | undefined)[] {
    const { remote } = this.attached;
    if (remote === undefined) return keys.map((key) => this.get(key));
    const values: Buffer[] = [];
    for (let cursor: Buffer | undefined = Buffer.from(keys[0]); cursor !== undefined && values.length < keys.length; ) {
      const node: NodeOfItems<Pair> | undefined = this.attached.nodeFrom(remote, cursor, pairOf);
      if (node === undefined) continue;
      for (const { value } of node.copies) values.push(value);
      cursor = node.end;
    }
    return values.slice(0, keys.length);
  }

  private ask<Result>(command: Command<Result>, lock: number): Result {
    const { ring, attached } = this;
    const answers: unknown[] = [];
    const request = new Request(command, { atMs: 0 }, (result) => answers.push(result), fail);
    // A write whose lock lease ran out is sent again.
    while (answers.length === 0) {
      while (!ring.enqueue(attached.verbs, request, lock)) this.wait();
      ring.notify(attached.verbs);
      while (!ring.collectReplies(() => invariant(command.writes, "a value does not fit the ring"))) this.wait();
    }
    return answers[0] as Result;
  }

  /** Yields the core: with more clients than cores, the server or the lock's holder may need it. */
  private wait(): void {
    invariant(this.attached.isCurrent, "the server has gone");
    schedYield();
  }
}

function pairOf({ key, value }: Item): Pair {
  return { key: key.toBuffer(), value: value.toBuffer() };
}

function fail(error: Error): never {
  throw error;
}

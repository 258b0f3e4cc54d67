import { Slice } from "../../dist/base/bytes.js";
import { DEFAULT_INDEX } from "../../dist/indexes/registry.js";
import { Connection } from "../../dist/server/net/connection.js";
import { SocketTable } from "../../dist/server/net/socket-table.js";
import { WorkerContext } from "../../dist/server/net/worker-context.js";
import { START_TIME } from "./cache.js";
import { MemoryPool, MIB } from "./memory-pool.js";

export const chop = (text, size) =>
  Array.from({ length: Math.ceil(text.length / size) }, (_, nth) => text.slice(nth * size, (nth + 1) * size));

/** A connection with no socket, spoken to in strings with one character for each byte. */
class Caller extends Connection {
  replies = "";
  /** The most that it held, and sent, at once. */
  heldMax = 0;
  turnMax = 0;

  hangUp() {}

  scheduleTurn() {}

  /** Runs all that it can, and returns the replies to this piece. */
  say(piece) {
    const before = this.replies.length;
    const { bytes, length } = Slice.of(piece);
    this.receive(bytes, 0, length);
    for (this.#collect(); this.isBusy && !this.isDeferred; this.#collect()) this.resume();
    return this.replies.slice(before);
  }

  #collect() {
    const { output } = this.context;
    this.replies += Buffer.from(output.bytes.u8.subarray(0, output.end)).toString("latin1");
    this.heldMax = Math.max(this.heldMax, this.inbox.length);
    this.turnMax = Math.max(this.turnMax, output.end);
    output.end = 0;
  }
}

/** One thread's protocols over a pool in memory. With no socket, a request can be cut anywhere, and the clock is the test's. */
export class Desk {
  static async open({ mib = 8, indexName = DEFAULT_INDEX, rules, options, bufferBytes = 64 * MIB } = {}) {
    const pool = await MemoryPool.create({ mib, indexName });
    const cache = pool.open(options);
    const allowed = { allowsFlush: true, allowsDump: true, allowsSasl: false, allowsShutdown: false };
    const host = {
      facts: {
        startedAt: START_TIME,
        poolBytes: mib * MIB,
        indexName,
        boxDimensions: cache.store.boxes.dimensions,
        start: {},
        settings: {},
      },
      rules: { protocol: "auto", users: undefined, stepsPerTurn: 512, ...allowed, ...rules },
      verbosity: { level: 0 },
      sockets: () => [],
      refreshCertificates: () => "TLS not enabled",
      shutDown: () => {},
    };
    const context = new WorkerContext(cache.store, host, new SocketTable(SocketTable.share(1, 1, []), 0), bufferBytes);
    return Object.assign(new Desk(), { pool, cache, context });
  }

  connect = () => new Caller(0, this.context);

  /** Gives the pieces to a new connection, and then closes it. */
  converse = (pieces) => {
    const caller = this.connect();
    for (const piece of pieces) caller.say(piece);
    const { replies, heldMax, turnMax, isFinished: isClosed } = caller;
    caller.release();
    return { replies, heldMax, turnMax, isClosed };
  };
}

/**
 * The connections of a load generator. They patch keys into ready-made requests, check every byte of every reply, and
 * share one io_uring call, so that one core of them keeps one core of either server busy.
 */
import os from "node:os";
import { type Bytes, sharedLength } from "../../base/bytes.js";
import { quote } from "../../base/errors.js";
import type { Length, Offset } from "../../base/units.js";
import { SendFlag } from "../../server/net/transports/sockets.js";
import { CqeFlag, HeadFlag, Opcode } from "../../server/net/transports/uring/abi.js";
import { type CompletionSink, IoUring } from "../../server/net/transports/uring/io-uring.js";
import { ReceiveBuffers } from "../../server/net/transports/uring/receive-buffers.js";
import { close, takeDescriptor } from "../../server/process/descriptors.js";
import { connect } from "./client.js";
import { Batch, type Command, type Items } from "./workload.js";

export const CONNECTIONS = 50;
const STALL_MS = 30_000;
/** From here on, a call to native code is the cheaper way to compare. */
const NATIVE_COMPARE_MIN_BYTES: Length = 512;

const enum Tag {
  received,
  sent,
  timeUp,
}

export interface Traffic extends Items {
  /** Several are sent in rotation. */
  readonly command: Command | readonly Command[];
  /** How many keys a connection sends before it waits for their replies. */
  readonly depth: number;
}

export interface Draw {
  /** Which key the nth request names. `connection` is from 0 up to `CONNECTIONS`. */
  readonly idOf: (nth: number, connection: number) => number;
  /** Whose tail the reply holds, if not the key's own. */
  readonly replyIdOf?: (id: number) => number;
}

class LoadConnection {
  batch: Batch;
  received: Offset = 0;

  constructor(
    readonly number: number,
    readonly fd: number,
    readonly batches: readonly Batch[],
  ) {
    this.batch = batches[0];
  }
}

/** Unlike an array, it keeps its memory when it empties. */
class ConnectionQueue {
  length: number = 0;
  private first: number = 0;
  private readonly slots: LoadConnection[];

  constructor(connections: readonly LoadConnection[]) {
    this.slots = [...connections];
    this.length = connections.length;
  }

  push(connection: LoadConnection): void {
    this.slots[(this.first + this.length++) % CONNECTIONS] = connection;
  }

  shift(): LoadConnection {
    const connection = this.slots[this.first];
    this.first = (this.first + 1) % CONNECTIONS;
    this.length--;
    return connection;
  }
}

export class WrongReply extends Error {
  constructor(
    readonly port: number,
    readonly text: string,
  ) {
    super(`a reply from port ${port} went wrong at ${quote(text)}`);
  }
}

export class LoadGenerator implements CompletionSink {
  /** Keys, since the connections were opened. */
  sent: number = 0;
  /** The numbers of the connections that the last `exchange` finished, in its first `answeredCount` places. */
  readonly answered: Int32Array = new Int32Array(CONNECTIONS);
  answeredCount: number = 0;
  private readonly io: IoUring = new IoUring();
  private readonly buffers: ReceiveBuffers = new ReceiveBuffers(this.io);
  private readonly byFd: ReadonlyMap<number, LoadConnection>;
  /** The connections that have all their replies, and those that need a new receive. */
  private readonly idle: ConnectionQueue;
  private readonly needReceive: ConnectionQueue;
  private sentAtLastTimeout: number = -1;
  private isTimerSet: boolean = false;

  private constructor(
    private readonly port: number,
    connections: readonly LoadConnection[],
    private readonly depth: number,
    private readonly draw: Draw,
  ) {
    this.byFd = new Map(connections.map((connection) => [connection.fd, connection]));
    this.idle = new ConnectionQueue(connections);
    this.needReceive = new ConnectionQueue(connections);
  }

  static async open(port: number, traffic: Traffic, draw: Draw): Promise<LoadGenerator> {
    const connections: LoadConnection[] = [];
    while (connections.length < CONNECTIONS) {
      const batches = [traffic.command].flat().map((command) => new Batch(command, traffic.depth, traffic));
      connections.push(new LoadConnection(connections.length, takeDescriptor(await connect(port)), batches));
    }
    return new LoadGenerator(port, connections, traffic.depth, draw);
  }

  get hasIdle(): boolean {
    return this.idle.length > 0;
  }

  get areAllIdle(): boolean {
    return this.idle.length === CONNECTIONS;
  }

  /** Queues the next batch on the connection that has been idle longest, and returns that connection's number. */
  send(): number {
    const { depth, draw } = this;
    const connection = this.idle.shift();
    const batch = connection.batches[(this.sent / depth) % connection.batches.length];
    for (let copy = 0; copy < depth; copy++) {
      const id = draw.idOf(this.sent++, connection.number);
      batch.setKey(copy, id, draw.replyIdOf?.(id) ?? id);
    }
    connection.batch = batch;
    connection.received = 0;
    const length = batch.requests.bytes.u8.length;
    this.io.queue(Opcode.send | HeadFlag.skipSuccess, Tag.sent, connection.fd, batch.address, length, SendFlag.waitAll);
    return connection.number;
  }

  /** Sends what is queued, and checks what has arrived. It may wait until something does. */
  exchange(waits: boolean): void {
    const { io, needReceive } = this;
    while (needReceive.length > 0) {
      io.queue(
        Opcode.recv | HeadFlag.bufferSelect | HeadFlag.recvMultishot,
        Tag.received,
        needReceive.shift().fd,
        0,
        0,
        0,
      );
    }
    if (!this.isTimerSet) io.queueTimer(Tag.timeUp, -1, STALL_MS);
    this.isTimerSet = true;
    this.answeredCount = 0;
    io.submit(waits);
    io.drain(this);
  }

  complete(tag: Tag, fd: number, result: number, flags: number): void {
    if (tag === Tag.sent) throw new Error("a batch could not be sent whole");
    if (tag === Tag.timeUp) {
      if (this.sent === this.sentAtLastTimeout) throw new Error("the server stopped answering");
      this.sentAtLastTimeout = this.sent;
      this.isTimerSet = false;
      return;
    }
    const connection = this.byFd.get(fd) as LoadConnection;
    if (result > 0) this.check(connection, flags >>> CqeFlag.bufferShift, result);
    else if (result !== -os.constants.errno.ENOBUFS) throw new Error("the server closed a connection");
    if ((flags & CqeFlag.more) === 0) this.needReceive.push(connection);
  }

  close(): void {
    this.io.close();
    for (const fd of this.byFd.keys()) close(fd);
  }

  private check(connection: LoadConnection, bufferId: number, length: Length): void {
    const expected = connection.batch.replies.bytes;
    const input = this.buffers.bytes;
    const start = this.buffers.startOf(bufferId);
    const comparable = Math.min(length, expected.u8.length - connection.received);
    const right = matchingLength(input, start, expected, connection.received, comparable);
    if (right < length) {
      const wrong = input.u8.subarray(start + right, start + Math.min(length, right + 60));
      throw new WrongReply(this.port, Buffer.from(wrong).toString("latin1"));
    }
    this.buffers.giveBack(bufferId);
    connection.received += length;
    if (connection.received < expected.u8.length) return;
    this.idle.push(connection);
    this.answered[this.answeredCount++] = connection.number;
  }
}

function matchingLength(a: Bytes, aAt: Offset, b: Bytes, bAt: Offset, length: Length): Length {
  const isLongMatch =
    length >= NATIVE_COMPARE_MIN_BYTES &&
    Buffer.compare(a.u8.subarray(aAt, aAt + length), b.u8.subarray(bAt, bAt + length)) === 0;
  return isLongMatch ? length : sharedLength(a, aAt, b, bAt, length);
}

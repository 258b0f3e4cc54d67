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
import { ReceiveBuffers } from "../../server/net/transports/uring/receive-buffers.js";
import { type CompletionSink, Ring } from "../../server/net/transports/uring/ring.js";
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
  /** Which key the nth request names. `lane` is its connection, from 0 up to `CONNECTIONS`. */
  readonly idOf: (nth: number, lane: number) => number;
  /** Whose tail the reply holds, if not the key's own. */
  readonly replyIdOf?: (id: number) => number;
}

class Lane {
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
class LaneQueue {
  length: number = 0;
  private first: number = 0;
  private readonly slots: Lane[];

  constructor(lanes: readonly Lane[]) {
    this.slots = [...lanes];
    this.length = lanes.length;
  }

  push(lane: Lane): void {
    this.slots[(this.first + this.length++) % CONNECTIONS] = lane;
  }

  shift(): Lane {
    const lane = this.slots[this.first];
    this.first = (this.first + 1) % CONNECTIONS;
    this.length--;
    return lane;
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

export class Lanes implements CompletionSink {
  /** Keys, since the lanes were opened. */
  sent: number = 0;
  /** The numbers of the lanes that the last `exchange` finished, in its first `answeredCount` places. */
  readonly answered: Int32Array = new Int32Array(CONNECTIONS);
  answeredCount: number = 0;
  private readonly ring: Ring = new Ring();
  private readonly buffers: ReceiveBuffers = new ReceiveBuffers(this.ring);
  private readonly byFd: ReadonlyMap<number, Lane>;
  /** The connections that have all their replies, and those that need a new receive. */
  private readonly idle: LaneQueue;
  private readonly deaf: LaneQueue;
  private sentAtLastTimeout: number = -1;
  private isTimerSet: boolean = false;

  private constructor(
    private readonly port: number,
    lanes: readonly Lane[],
    private readonly depth: number,
    private readonly draw: Draw,
  ) {
    this.byFd = new Map(lanes.map((lane) => [lane.fd, lane]));
    this.idle = new LaneQueue(lanes);
    this.deaf = new LaneQueue(lanes);
  }

  static async open(port: number, traffic: Traffic, draw: Draw): Promise<Lanes> {
    const lanes: Lane[] = [];
    while (lanes.length < CONNECTIONS) {
      const batches = [traffic.command].flat().map((command) => new Batch(command, traffic.depth, traffic));
      lanes.push(new Lane(lanes.length, takeDescriptor(await connect(port)), batches));
    }
    return new Lanes(port, lanes, traffic.depth, draw);
  }

  get hasIdle(): boolean {
    return this.idle.length > 0;
  }

  get areAllIdle(): boolean {
    return this.idle.length === CONNECTIONS;
  }

  /** Queues the next batch on the lane that has been idle longest, and returns that lane's number. */
  send(): number {
    const { depth, draw } = this;
    const lane = this.idle.shift();
    const batch = lane.batches[(this.sent / depth) % lane.batches.length];
    for (let copy = 0; copy < depth; copy++) {
      const id = draw.idOf(this.sent++, lane.number);
      batch.setKey(copy, id, draw.replyIdOf?.(id) ?? id);
    }
    lane.batch = batch;
    lane.received = 0;
    const length = batch.requests.bytes.u8.length;
    this.ring.queue(Opcode.send | HeadFlag.skipSuccess, Tag.sent, lane.fd, batch.address, length, SendFlag.waitAll);
    return lane.number;
  }

  /** Sends what is queued, and checks what has arrived. It may wait until something does. */
  exchange(waits: boolean): void {
    const { ring, deaf } = this;
    while (deaf.length > 0) {
      ring.queue(Opcode.recv | HeadFlag.bufferSelect | HeadFlag.recvMultishot, Tag.received, deaf.shift().fd, 0, 0, 0);
    }
    if (!this.isTimerSet) ring.queueTimer(Tag.timeUp, -1, STALL_MS);
    this.isTimerSet = true;
    this.answeredCount = 0;
    ring.submit(waits);
    ring.drain(this);
  }

  complete(tag: Tag, fd: number, result: number, flags: number): void {
    if (tag === Tag.sent) throw new Error("a batch could not be sent whole");
    if (tag === Tag.timeUp) {
      if (this.sent === this.sentAtLastTimeout) throw new Error("the server stopped answering");
      this.sentAtLastTimeout = this.sent;
      this.isTimerSet = false;
      return;
    }
    const lane = this.byFd.get(fd) as Lane;
    if (result > 0) this.check(lane, flags >>> CqeFlag.bufferShift, result);
    else if (result !== -os.constants.errno.ENOBUFS) throw new Error("the server closed a connection");
    if ((flags & CqeFlag.more) === 0) this.deaf.push(lane);
  }

  close(): void {
    this.ring.close();
    for (const fd of this.byFd.keys()) close(fd);
  }

  private check(lane: Lane, bufferId: number, length: Length): void {
    const expected = lane.batch.replies.bytes;
    const input = this.buffers.bytes;
    const start = this.buffers.startOf(bufferId);
    const comparable = Math.min(length, expected.u8.length - lane.received);
    const right = matchingLength(input, start, expected, lane.received, comparable);
    if (right < length) {
      const wrong = input.u8.subarray(start + right, start + Math.min(length, right + 60));
      throw new WrongReply(this.port, Buffer.from(wrong).toString("latin1"));
    }
    this.buffers.giveBack(bufferId);
    lane.received += length;
    if (lane.received < expected.u8.length) return;
    this.idle.push(lane);
    this.answered[this.answeredCount++] = lane.number;
  }
}

function matchingLength(a: Bytes, aAt: Offset, b: Bytes, bAt: Offset, length: Length): Length {
  const isLongMatch =
    length >= NATIVE_COMPARE_MIN_BYTES &&
    Buffer.compare(a.u8.subarray(aAt, aAt + length), b.u8.subarray(bAt, bAt + length)) === 0;
  return isLongMatch ? length : sharedLength(a, aAt, b, bAt, length);
}

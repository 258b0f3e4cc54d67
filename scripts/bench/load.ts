/**
 * A closed-loop load generator that checks every byte of every reply. It patches keys into ready-made requests, and
 * makes one io_uring call for all its connections, so that one core of it keeps one core of either server busy.
 */
import os from "node:os";
import { sharedLength } from "../../pmem/bytes.js";
import { OperatorError, quote } from "../../pmem/errors.js";
import { addressOf } from "../../pmem/mapping.js";
import type { Length, Offset } from "../../pmem/units.js";
import { close, takeDescriptor } from "../../server/descriptors.js";
import { chooseTransport } from "../../server/transports/registry.js";
import { SendFlag } from "../../server/transports/sockets.js";
import { CqeFlag, HeadFlag, Opcode } from "../../server/transports/uring/abi.js";
import { ReceiveBuffers } from "../../server/transports/uring/receive-buffers.js";
import { type CompletionSink, Ring } from "../../server/transports/uring/ring.js";
import { connect } from "./client.js";
import { Batch, type Command } from "./workload.js";

export const CONNECTIONS = 50;
const STALL_MS = 30_000;

const enum Tag {
  received,
  sent,
  timeUp,
}

export interface Load {
  readonly command: Command;
  /** How many requests a connection sends before it waits for their replies. */
  readonly depth: number;
  readonly valueBytes: Length;
  /** What comes before the twelve digits of a key, if not `key:`. */
  readonly keyPrefix?: string;
  readonly requests: number;
  /** Which key the nth request names. */
  readonly idOf: (nth: number) => number;
}

class Lane {
  received: Offset = 0;
  readonly address: number;

  constructor(
    readonly fd: number,
    readonly batch: Batch,
  ) {
    this.address = addressOf(batch.requests.bytes);
  }
}

class Generator implements CompletionSink {
  sent: number = 0;
  private readonly ring: Ring = new Ring();
  private readonly buffers: ReceiveBuffers = new ReceiveBuffers(this.ring);
  /** The lanes that have all their replies, and those whose receive has ended. */
  private readonly answered: Lane[];
  private readonly deaf: Lane[];
  private sentAtLastTimeout: number = -1;
  private isTimerSet: boolean = false;

  constructor(
    private readonly lanes: ReadonlyMap<number, Lane>,
    private readonly load: Load,
  ) {
    this.answered = [...lanes.values()];
    this.deaf = [...lanes.values()];
  }

  run(): void {
    const { ring, answered, deaf } = this;
    while (this.sent < this.load.requests || answered.length < this.lanes.size) {
      for (let lane = deaf.pop(); lane !== undefined; lane = deaf.pop()) {
        ring.queue(Opcode.recv | HeadFlag.bufferSelect | HeadFlag.recvMultishot, Tag.received, lane.fd, 0, 0, 0);
      }
      while (answered.length > 0 && this.sent < this.load.requests) this.send(answered.pop() as Lane);
      if (!this.isTimerSet) ring.queueTimer(Tag.timeUp, -1, STALL_MS);
      this.isTimerSet = true;
      ring.submit(true);
      ring.drain(this);
    }
    ring.close();
  }

  complete(tag: Tag, fd: number, result: number, flags: number): void {
    if (tag === Tag.sent) throw new Error("a batch could not be sent whole");
    if (tag === Tag.timeUp) {
      if (this.sent === this.sentAtLastTimeout) throw new Error("the server stopped answering");
      this.sentAtLastTimeout = this.sent;
      this.isTimerSet = false;
      return;
    }
    const lane = this.lanes.get(fd) as Lane;
    if (result > 0) this.check(lane, flags >>> CqeFlag.bufferShift, result);
    else if (result !== -os.constants.errno.ENOBUFS) throw new Error("the server closed a connection");
    if ((flags & CqeFlag.more) === 0) this.deaf.push(lane);
  }

  private send(lane: Lane): void {
    for (let copy = 0; copy < this.load.depth; copy++) lane.batch.setKey(copy, this.load.idOf(this.sent++));
    const length = lane.batch.requests.bytes.u8.length;
    this.ring.queue(Opcode.send | HeadFlag.skipSuccess, Tag.sent, lane.fd, lane.address, length, SendFlag.waitAll);
    lane.received = 0;
  }

  private check(lane: Lane, bufferId: number, length: Length): void {
    const expected = lane.batch.replies.bytes;
    const input = this.buffers.bytes;
    const start = this.buffers.startOf(bufferId);
    const comparable = Math.min(length, expected.u8.length - lane.received);
    const right = sharedLength(input, start, expected, lane.received, comparable);
    if (right < length) {
      const wrong = input.u8.subarray(start + right, start + Math.min(length, right + 60));
      throw new Error(`a reply went wrong at ${quote(Buffer.from(wrong).toString("latin1"))}`);
    }
    this.buffers.giveBack(bufferId);
    lane.received += length;
    if (lane.received === expected.u8.length) this.answered.push(lane);
  }
}

export async function requireLoadGenerator(): Promise<void> {
  await chooseTransport("io_uring").catch(() => {
    throw new OperatorError("the load generator needs io_uring", "run on Linux 6.1 or later, outside a container");
  });
}

/** Sends at least `load.requests`. Returns how many were answered, and in how long. */
export async function generate(port: number, load: Load): Promise<{ requests: number; seconds: number }> {
  const lanes = new Map<number, Lane>();
  while (lanes.size < CONNECTIONS) {
    const fd = takeDescriptor(await connect(port));
    lanes.set(fd, new Lane(fd, new Batch(load.command, load.depth, load.valueBytes, load.keyPrefix)));
  }
  const generator = new Generator(lanes, load);
  const began = performance.now();
  generator.run();
  const seconds = (performance.now() - began) / 1000;
  for (const fd of lanes.keys()) close(fd);
  return { requests: generator.sent, seconds };
}

/** Stores the first `keys` keys. */
export async function fill(port: number, keys: number, valueBytes: Length = 32): Promise<void> {
  await generate(port, {
    command: "set",
    depth: valueBytes > 1000 ? 1 : 32,
    valueBytes,
    requests: keys,
    idOf: (nth) => nth % keys,
  });
}

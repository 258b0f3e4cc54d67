/**
 * The client's end of a request ring: shared memory in which it puts writes for the server, and finds their replies. A
 * Unix socket, the doorbell, wakes the side that sleeps. File names, statistics and messages call a ring a "mailbox".
 */
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { type Mapping, mapShared } from "../../pmem/mapping.js";
import { MappedRing } from "../../protocol/mapped-ring.js";
import {
  atDoorbell,
  Cell,
  CellStatus,
  cellAt,
  REQUEST_RING_BYTES,
  type RingOffer,
  RingWord,
  ringPath,
  WAKEUP_BYTE,
} from "../../protocol/ring-layout.js";
import { isLeased, tokenFor, UNLOCKED } from "../../store/sync/node-locks.js";
import type { Command } from "../command.js";
import { decodeReply } from "../decode.js";
import { CacheError } from "../errors.js";
import type { Request } from "../queue.js";
import type { RingMemory, Verbs } from "./verbs.js";

export const NO_LOCK = -1;

/** It never keeps the process alive. */
export class RequestRing extends MappedRing implements RingMemory {
  /** Oldest first. */
  readonly inFlight: Request[] = [];
  private posted: number = 0;
  private notified: number = 0;

  private constructor(
    private readonly socket: net.Socket,
    mapping: Mapping,
    private readonly holder: number,
  ) {
    super(mapping);
    this.wakeServer();
  }

  /** Rejects if the server offers no ring, or if this user may not open it. */
  static async open(poolPath: string, doorbellId: string, timeoutMs: number): Promise<RequestRing> {
    const socket = new net.Socket().on("error", (): void => {});
    const timer = setTimeout(() => socket.destroy(new Error("no greeting came")), timeoutMs);
    socket.on("end", () => socket.destroy(new Error("the server closed the mailbox")));
    try {
      await atDoorbell(poolPath, (path) => once(socket.connect({ path }), "connect"));
      const [line] = await once(socket, "data");
      const offer: RingOffer = JSON.parse(line);
      if (offer.watchword !== doorbellId) throw new Error("the doorbell is another server's");
      const { holder, id } = offer;
      const fd = fs.openSync(ringPath(poolPath, id), "r+");
      try {
        return new RequestRing(socket.unref(), mapShared(fd, REQUEST_RING_BYTES), holder);
      } finally {
        fs.closeSync(fd);
      }
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  static fits({ byteLength }: Command<unknown>): boolean {
    return byteLength <= Cell.contentMax;
  }

  get isFull(): boolean {
    return this.inFlight.length === Cell.count;
  }

  get isLost(): boolean {
    return this.socket.destroyed;
  }

  /** The listener runs when the server wakes the client, and when the socket closes. */
  onWakeup(listener: () => void): void {
    this.socket.on("data", listener).on("close", listener);
  }

  wakeServer(): void {
    this.socket.write(WAKEUP_BYTE);
  }

  /** Takes the lock, if any, and writes the request into a cell. False if another writer has the lock. */
  enqueue(verbs: Verbs, request: Request, lock: number): boolean {
    const token = lock === NO_LOCK ? UNLOCKED : this.acquire(verbs, lock);
    if (lock !== NO_LOCK && token === UNLOCKED) return false;
    verbs.write(this, cellAt(this.posted), request.command.encoded, lock, token);
    this.posted = (this.posted + 1) | 0;
    this.inFlight.push(request);
    return true;
  }

  /** Tells the server of all the requests that were enqueued since the last call. */
  notify(verbs: Verbs): void {
    if (this.notified === this.posted) return;
    this.notified = this.posted;
    verbs.notify(this, this.posted);
  }

  /**
   * Resolves or rejects each answered request, or passes it to `onNotRun` if the server did not run it. Returns whether
   * any request was answered.
   */
  collectReplies(onNotRun: (request: Request) => void): boolean {
    const answered = Atomics.load(this.words, RingWord.answered);
    const oldest = (this.posted - this.inFlight.length) | 0;
    const count = Math.min((answered - oldest) | 0, this.inFlight.length);
    for (let nth = 0; nth < count; nth++) {
      const request = this.inFlight.shift() as Request;
      const cell = cellAt(oldest + nth);
      const status: CellStatus = this.bytes.view.getInt32(cell + Cell.status, true);
      if (status === CellStatus.answered) this.deliverReply(request, cell);
      else onNotRun(request);
    }
    return count > 0;
  }

  /** Asks the server to wake this client at the next reply. False if a reply has already come, so it must not sleep. */
  requestWakeup(): boolean {
    Atomics.store(this.words, RingWord.clientSleeps, 1);
    return Atomics.load(this.words, RingWord.answered) === ((this.posted - this.inFlight.length) | 0);
  }

  override close(): void {
    this.socket.destroy();
    super.close();
  }

  private acquire(verbs: Verbs, lock: number): number {
    const token = tokenFor(this.holder, Date.now());
    const held = verbs.atomic(lock, UNLOCKED, token);
    const isOurs = held === UNLOCKED || (!isLeased(held, Date.now()) && verbs.atomic(lock, held, token) === held);
    return isOurs ? token : UNLOCKED;
  }

  private deliverReply(request: Request, cell: number): void {
    const length = Math.min(this.bytes.view.getUint32(cell + Cell.length, true), Cell.contentMax);
    try {
      request.resolve(decodeReply(request.command, Buffer.from(this.bytes.u8.buffer, cell + Cell.content, length)));
    } catch (error) {
      if (!(error instanceof CacheError)) throw error;
      request.reject(error);
    }
  }
}

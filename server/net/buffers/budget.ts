/**
 * The cap on memory for half-received requests and unsent replies. Each thread has an equal share, and so needs no
 * lock.
 *
 * 1. Large values wait: an arriving value for admission, and a value in a reply until fewer replies are unsent.
 * 2. While any value waits, a client that has paused within a value is set aside, if there is room. A client that has
 * stalled for long, or has stopped reading, is shed.
 * 3. If the share is still full, the clients with the highest product of memory and idle time are shed.
 *
 * To shed a client is to take its memory back. If it is sending a value, that write gets an error. Otherwise its
 * connection is closed.
 */
import type { Bytes } from "../../../base/bytes.js";
import { type Length, MIB } from "../../../base/units.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { RETRIEVAL_LINE_MAX_BYTES } from "../../../protocol/text/text-protocol.js";
import { Lane, type Ticket } from "./admission.js";
import { BufferPool, bufferBytes } from "./buffer-pool.js";

export const DEFAULT_BUFFER_CAP_BYTES: Length = 128 * MIB;

const enum Eighths {
  /**
   * Replies may fill this many eighths of the share. A new request has a higher limit, so it can pass clients with a
   * backlog.
   */
  replies = 2,
  repliesIfNew = 3,
  lane = 2,
  aside = 2,
  /** Shedding visits every connection, so it frees extra memory in order to run less often. */
  afterShedding = 7,
}

const PAUSED_WRITER_MS = 300;
/** Longer than a client's garbage collection, or a few lost packets. */
const STALLED_WRITER_MS = 3000;
const STALLED_READER_MS = 1000;
const RELIEF_INTERVAL_MS = 20;

/** The least cap that lets each thread hold the largest request while its buffer doubles. */
export function leastBufferCap(threads: number, itemMaxBytes: Length): Length {
  return threads * 4 * bufferBytes(Math.max(itemMaxBytes, RETRIEVAL_LINE_MAX_BYTES));
}

export interface Holder {
  readonly heldBytes: Length;
  readonly ticket: Ticket;
  readonly holdsReplies: boolean;
  readonly idleMs: number;
  /** For how long its admitted value has made no progress while other values wait. Otherwise 0. */
  readonly stalledMs: number;
  /** Frees its memory, by refusing its value if that is possible. With `thorough`, it always closes the connection. */
  shed(thorough: boolean): void;
}

export class Budget {
  /**
   * Clients that have completed a request have their own queue, so that a flood of new connections cannot block them.
   */
  readonly regulars: Lane;
  readonly strangers: Lane;
  private readonly pool: BufferPool = new BufferPool();
  private heldBytes: Length = 0;
  private replyBytes: Length = 0;
  private isShedding: boolean = false;
  private relievedAtMs: number = 0;

  constructor(
    private readonly shareBytes: Length,
    private readonly holders: Iterable<Holder>,
    private readonly counters: Counters,
  ) {
    this.regulars = new Lane((Eighths.lane * shareBytes) / 8);
    this.strangers = new Lane((Eighths.lane * shareBytes) / 8);
  }

  get hasWaitingValues(): boolean {
    return this.regulars.hasWaiters || this.strangers.hasWaiters;
  }

  /** Never fails. If the share is full, it sheds holders other than `taker`. */
  take(least: Length, isForReplies: boolean, taker: Holder): Bytes {
    this.admit(bufferBytes(least), isForReplies, taker);
    const buffer = this.pool.take(least);
    this.pool.keepAtMost(this.shareBytes - this.heldBytes);
    return buffer;
  }

  give(buffer: Bytes, isForReplies: boolean): void {
    this.refund(buffer.u8.length, isForReplies);
    this.pool.give(buffer);
  }

  /** Counts unsent replies that are not in our buffers, such as those in a Node socket. */
  chargeForReplies(bytes: Length, taker: Holder): void {
    this.admit(bytes, true, taker);
    this.pool.keepAtMost(this.shareBytes - this.heldBytes);
  }

  refund(bytes: Length, isForReplies: boolean): void {
    this.heldBytes -= bytes;
    if (isForReplies) this.replyBytes -= bytes;
    this.counters.add(Counter.bufferBytesGiven, bytes);
  }

  isTight(isNewRequest: boolean): boolean {
    return 8 * this.replyBytes > (isNewRequest ? Eighths.repliesIfNew : Eighths.replies) * this.shareBytes;
  }

  /**
   * Called by a connection that waits for memory. It ignores the time since its last run, so that a pause of the server
   * does not count against a client.
   */
  shedStalled(nowMs: number): void {
    const sinceMs = nowMs - this.relievedAtMs;
    if (sinceMs < RELIEF_INTERVAL_MS) return;
    this.relievedAtMs = nowMs;
    const shedsReaders = this.isTight(false);
    for (const holder of this.holders) {
      if (holder.stalledMs - sinceMs > STALLED_WRITER_MS) holder.shed(false);
      else if (holder.stalledMs - sinceMs > PAUSED_WRITER_MS) this.setAsideIfRoom(holder.ticket, nowMs);
      else if (shedsReaders && holder.holdsReplies && holder.idleMs - sinceMs > STALLED_READER_MS) holder.shed(true);
    }
  }

  /** Frees the spare buffers that have not been needed since the last call. */
  trim(): void {
    this.pool.trim();
  }

  private setAsideIfRoom(ticket: Ticket, nowMs: number): void {
    const asideBytes = this.regulars.asideBytes + this.strangers.asideBytes + ticket.bytes;
    if (!ticket.isAside && 8 * asideBytes <= Eighths.aside * this.shareBytes) ticket.lane?.setAside(ticket, nowMs);
  }

  private admit(bytes: Length, isForReplies: boolean, taker: Holder): void {
    if (this.heldBytes + bytes > this.shareBytes && !this.isShedding) this.makeRoom(bytes, taker);
    this.heldBytes += bytes;
    if (isForReplies) this.replyBytes += bytes;
    this.counters.add(Counter.bufferBytesTaken, bytes);
  }

  private makeRoom(bytes: Length, taker: Holder): void {
    const blame = (holder: Holder): number => holder.heldBytes * (holder.idleMs + 1);
    const culprits = [...this.holders].filter((holder) => holder !== taker && holder.heldBytes > 0);
    culprits.sort((a, b) => blame(b) - blame(a));
    this.isShedding = true;
    for (const holder of culprits) {
      if (8 * (this.heldBytes + bytes) > Eighths.afterShedding * this.shareBytes) holder.shed(false);
    }
    for (const holder of culprits)
      if (holder.heldBytes > 0 && this.heldBytes + bytes > this.shareBytes) holder.shed(true);
    this.isShedding = false;
  }
}

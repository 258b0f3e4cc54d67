/**
 * The cap on memory for half-received requests and unsent replies. Each thread has an equal share, and needs no lock.
 *
 * 1. Large values wait: an arriving value for admission, and a value in a reply until fewer replies are unsent.
 * 2. While any value waits, a client that has paused within a value is set aside, if there is room. A client that has
 *    stalled for long, or has stopped reading, is shed.
 * 3. If the share is still full, the clients with the highest product of memory and idle time are shed.
 *
 * To shed a client is to take its memory back. If it is sending a value, that write gets an error. Otherwise its
 * connection is closed.
 */
import type { Bytes } from "../../../base/bytes.js";
import { type Length, MIB } from "../../../base/units.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { RETRIEVAL_LINE_MAX_BYTES } from "../../../protocol/text/text-protocol.js";
import { AdmissionQueue, type Ticket } from "./admission.js";
import { BufferPool, bufferBytes } from "./buffer-pool.js";

export const DEFAULT_BUFFER_CAP_BYTES: Length = 128 * MIB;

const enum Eighths {
  /**
   * Replies may fill this many eighths of the share. A new request has a higher limit, so it can pass clients with a
   * backlog.
   */
  replies = 2,
  repliesIfNew = 3,
  queue = 2,
  aside = 2,
  /** Shedding visits every connection, so it frees extra memory in order to run less often. */
  afterShedding = 7,
}

const PAUSED_WRITER_MS = 300;
/** Longer than a client's garbage collection, or a few lost packets. */
const STALLED_WRITER_MS = 3000;
const STALLED_READER_MS = 1000;
const SHED_INTERVAL_MS = 20;

/** The least cap that lets each thread hold the largest request while its buffer doubles. */
export function leastBufferCap(threads: number, itemMaxBytes: Length): Length {
  return threads * 4 * bufferBytes(Math.max(itemMaxBytes, RETRIEVAL_LINE_MAX_BYTES));
}

export interface BufferHolder {
  readonly heldBytes: Length;
  readonly ticket: Ticket;
  readonly holdsReplies: boolean;
  readonly idleMs: number;
  /** For how long its admitted value has made no progress while other values wait. Otherwise 0. */
  readonly stalledMs: number;
  /** Frees its memory, by refusing its value if that is possible. With `closes`, it always closes the connection. */
  shed(closes: boolean): void;
}

export class Budget {
  /**
   * Clients that have completed a request have their own queue, so that a flood of new connections cannot block them.
   */
  readonly knownClients: AdmissionQueue;
  readonly newClients: AdmissionQueue;
  private readonly pool: BufferPool = new BufferPool();
  private heldBytes: Length = 0;
  private replyBytes: Length = 0;
  private isShedding: boolean = false;
  private checkedAtMs: number = 0;

  constructor(
    private readonly shareBytes: Length,
    private readonly holders: Iterable<BufferHolder>,
    private readonly counters: Counters,
  ) {
    this.knownClients = new AdmissionQueue((Eighths.queue * shareBytes) / 8);
    this.newClients = new AdmissionQueue((Eighths.queue * shareBytes) / 8);
  }

  get hasWaitingValues(): boolean {
    return this.knownClients.hasWaiters || this.newClients.hasWaiters;
  }

  /** Never fails. If the share is full, it sheds holders other than `taker`. */
  take(least: Length, isForReplies: boolean, taker: BufferHolder): Bytes {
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
  chargeForReplies(bytes: Length, taker: BufferHolder): void {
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
    const sinceMs = nowMs - this.checkedAtMs;
    if (sinceMs < SHED_INTERVAL_MS) return;
    this.checkedAtMs = nowMs;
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
    const asideBytes = this.knownClients.asideBytes + this.newClients.asideBytes + ticket.bytes;
    if (!ticket.isAside && 8 * asideBytes <= Eighths.aside * this.shareBytes) ticket.queue?.setAside(ticket, nowMs);
  }

  private admit(bytes: Length, isForReplies: boolean, taker: BufferHolder): void {
    if (this.heldBytes + bytes > this.shareBytes && !this.isShedding) this.makeRoom(bytes, taker);
    this.heldBytes += bytes;
    if (isForReplies) this.replyBytes += bytes;
    this.counters.add(Counter.bufferBytesTaken, bytes);
  }

  private makeRoom(bytes: Length, taker: BufferHolder): void {
    const score = (holder: BufferHolder): number => holder.heldBytes * (holder.idleMs + 1);
    const candidates = [...this.holders].filter((holder) => holder !== taker && holder.heldBytes > 0);
    candidates.sort((a, b) => score(b) - score(a));
    this.isShedding = true;
    for (const holder of candidates) {
      if (8 * (this.heldBytes + bytes) > Eighths.afterShedding * this.shareBytes) holder.shed(false);
    }
    for (const holder of candidates)
      if (holder.heldBytes > 0 && this.heldBytes + bytes > this.shareBytes) holder.shed(true);
    this.isShedding = false;
  }
}

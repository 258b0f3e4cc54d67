/**
 * The cap on what half-received requests and unsent replies may hold. Each thread has an equal share, and so needs no lock.
 *
 * 1. Large values wait their turn: an arriving one for admission, and one in a reply until fewer replies are unsent.
 * 2. While any waits, a client that has paused within a value is set aside, if there is room for that. One that has
 *    stalled for long, or has stopped reading, is shed.
 * 3. If the share fills all the same, those who have held the most for the longest are shed.
 *
 * To be shed costs a value that is arriving its place, with an error; anything else costs the connection.
 */
import type { Bytes } from "../../../base/bytes.js";
import { type Length, MIB } from "../../../base/units.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { RETRIEVAL_LINE_MAX_BYTES } from "../../../protocol/text/text-protocol.js";
import { Lane, type Ticket } from "./admission.js";
import { BufferPool, bufferBytes } from "./buffer-pool.js";

export const DEFAULT_BUFFER_CAP_BYTES: Length = 128 * MIB;

const enum Eighths {
  /** Replies may fill this much of the share; and this much for a new request, so that it passes clients with a backlog. */
  replies = 2,
  repliesIfNew = 3,
  lane = 2,
  aside = 2,
  /** Shedding looks at every connection, so it frees more than is asked for. */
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
  /** How long it has made no progress with a value for whose place others are waiting, or 0. */
  readonly stalledMs: number;
  /** Gives back what it holds, in the way that costs its client least. It may keep a little, unless told to be `thorough`. */
  shed(thorough: boolean): void;
}

export class Budget {
  /** Clients that have completed a request have a lane of their own, which no flood of strangers can block. */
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

  /** Never fails: if need be, others than the `taker` pay for it. */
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

  /** Accounts for replies that lie in memory of somebody else's. */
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

  /** For whoever is waiting for room. It judges as of the last call, so that no pause of our own counts against a client. */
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

  /** Lets go of the buffers that have not been needed since the last call. */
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

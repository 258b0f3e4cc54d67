import type { Length } from "../../../base/units.js";
import { bufferBytes } from "./buffer-pool.js";

/** Less than this is a trickle, and no sign that a value is on its way. */
const PROGRESS_BYTES: Length = 32 * 1024;

/** A connection's claim to the memory for one large value. */
export class Ticket {
  /** Undefined while it claims nothing. */
  lane: Lane | undefined = undefined;
  bytes: Length = 0;
  isGranted: boolean = false;
  /** It keeps its memory, and has given its place in the lane to another. */
  isAside: boolean = false;
  progressAtMs: number = 0;
  private arrivedAtProgress: Length = 0;

  grant(nowMs: number): void {
    this.isGranted = true;
    this.progressAtMs = nowMs;
    this.arrivedAtProgress = 0;
  }

  noteArrived(bytes: Length, nowMs: number): void {
    if (bytes - this.arrivedAtProgress < PROGRESS_BYTES) return;
    this.progressAtMs = nowMs;
    this.arrivedAtProgress = bytes;
  }
}

/**
 * Decides which large values may arrive. The others stay in the kernel, so that a burst gets through in turns. Waiters
 * are taken from both ends: the oldest so that none starves, and the newest so that nobody sits out a whole flood.
 */
export class Lane {
  asideBytes: Length = 0;
  private grantedBytes: Length = 0;
  private readonly waiting: Ticket[] = [];
  private takesNewest: boolean = true;

  constructor(private readonly widthBytes: Length) {}

  get hasWaiters(): boolean {
    return this.waiting.length > 0;
  }

  ask(ticket: Ticket, needed: Length, nowMs: number): void {
    ticket.lane = this;
    ticket.bytes = bufferBytes(needed);
    this.waiting.push(ticket);
    this.admit(nowMs);
  }

  /** For a granted value whose client has paused. */
  setAside(ticket: Ticket, nowMs: number): void {
    ticket.isAside = true;
    this.asideBytes += ticket.bytes;
    this.grantedBytes -= ticket.bytes;
    this.admit(nowMs);
  }

  release(ticket: Ticket, nowMs: number): void {
    if (ticket.isAside) this.asideBytes -= ticket.bytes;
    else if (ticket.isGranted) this.grantedBytes -= ticket.bytes;
    else this.waiting.splice(this.waiting.indexOf(ticket), 1);
    ticket.lane = undefined;
    ticket.isGranted = false;
    ticket.isAside = false;
    this.admit(nowMs);
  }

  private admit(nowMs: number): void {
    const { waiting } = this;
    while (waiting.length > 0) {
      const at = this.takesNewest ? waiting.length - 1 : 0;
      if (this.grantedBytes > 0 && this.grantedBytes + waiting[at].bytes > this.widthBytes) return;
      const [ticket] = waiting.splice(at, 1);
      this.grantedBytes += ticket.bytes;
      this.takesNewest = !this.takesNewest;
      ticket.grant(nowMs);
    }
  }
}

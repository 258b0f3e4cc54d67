/**
 * Limits how many bytes of large values are received at once. The other values stay in the kernel until it is their
 * turn. Waiters are admitted from both ends of the queue: the oldest, so that none starves, and the newest, so that a
 * new request need not wait for a whole burst.
 */
import type { Length } from "../../../base/units.js";
import { bufferBytes } from "./buffer-pool.js";

/** A value counts as making progress each time that this much more of it has arrived. */
const PROGRESS_BYTES: Length = 32 * 1024;

/** A connection's request for the memory to receive one large value. */
export class Ticket {
  /** Undefined while it asks for nothing. */
  queue: AdmissionQueue | undefined = undefined;
  bytes: Length = 0;
  isGranted: boolean = false;
  /** It keeps its memory, but no longer counts against the queue's limit. */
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

export class AdmissionQueue {
  asideBytes: Length = 0;
  private grantedBytes: Length = 0;
  private readonly waiting: Ticket[] = [];
  private takesNewest: boolean = true;

  constructor(private readonly limitBytes: Length) {}

  get hasWaiters(): boolean {
    return this.waiting.length > 0;
  }

  ask(ticket: Ticket, needed: Length, nowMs: number): void {
    ticket.queue = this;
    ticket.bytes = bufferBytes(needed);
    this.waiting.push(ticket);
    this.admit(nowMs);
  }

  /** Lets other values in while the client of a granted value has paused. */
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
    ticket.queue = undefined;
    ticket.isGranted = false;
    ticket.isAside = false;
    this.admit(nowMs);
  }

  private admit(nowMs: number): void {
    const { waiting } = this;
    while (waiting.length > 0) {
      const at = this.takesNewest ? waiting.length - 1 : 0;
      if (this.grantedBytes > 0 && this.grantedBytes + waiting[at].bytes > this.limitBytes) return;
      const [ticket] = waiting.splice(at, 1);
      this.grantedBytes += ticket.bytes;
      this.takesNewest = !this.takesNewest;
      ticket.grant(nowMs);
    }
  }
}

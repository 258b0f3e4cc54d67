import type { Length } from "../../pmem/units.js";
import { bufferBytes } from "./buffer-pool.js";

const enum Eighths {
  /** Large values may fill this much of the share; and this much for a client that has completed a request before. */
  values = 3,
  valuesIfKnown = 6,
}

/** A connection's claim to the memory for one large value. */
export class Ticket {
  /** 0 while it claims nothing. */
  bytes: Length = 0;
  isGranted: boolean = false;
  grantedAtMs: number = 0;
}

/**
 * Decides which large values may arrive. The others stay in the kernel, so a burst of any size gets through in turns.
 * The newest waiter goes first: under a flood it is the one whose client is most likely still there.
 */
export class Admission {
  private grantedBytes: Length = 0;
  private readonly waiting: Ticket[] = [];

  constructor(private readonly shareBytes: Length) {}

  get hasWaiters(): boolean {
    return this.waiting.length > 0;
  }

  ask(ticket: Ticket, needed: Length, isKnown: boolean, nowMs: number): void {
    ticket.bytes = bufferBytes(needed);
    if (!this.grant(ticket, isKnown ? Eighths.valuesIfKnown : Eighths.values, nowMs)) this.waiting.push(ticket);
  }

  release(ticket: Ticket, nowMs: number): void {
    if (ticket.isGranted) this.grantedBytes -= ticket.bytes;
    else this.waiting.splice(this.waiting.lastIndexOf(ticket), 1);
    ticket.bytes = 0;
    ticket.isGranted = false;
    while (this.hasWaiters && this.grant(this.waiting[this.waiting.length - 1], Eighths.values, nowMs))
      this.waiting.pop();
  }

  private grant(ticket: Ticket, eighths: Eighths, nowMs: number): boolean {
    if (this.grantedBytes > 0 && 8 * (this.grantedBytes + ticket.bytes) > eighths * this.shareBytes) return false;
    this.grantedBytes += ticket.bytes;
    ticket.isGranted = true;
    ticket.grantedAtMs = nowMs;
    return true;
  }
}

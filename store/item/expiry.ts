import { BASE, type Seconds } from "../../base/units.js";
import { type Medium, persist32, persistCount } from "../../pmem/medium.js";
import type { Exptime, Request } from "../request.js";
import type { WriteAheadLog } from "../wal/write-ahead-log.js";
import { type Item, NEVER, State } from "./item.js";
import { Root } from "./root.js";

/** A longer time to live is taken as a Unix time. */
const RELATIVE_MAX: Seconds = 30 * 24 * 60 * 60;
const LONG_AGO: Seconds = 1;
const UINT32_MAX = 2 ** 32 - 1;
/** The last time that a client can name, in February 2105. The year after it is taken for negative numbers. */
export const LAST_DATE: Seconds = UINT32_MAX - 365 * 24 * 60 * 60;

/**
 * What a client means by a number with no sign. libmemcached sends -1 as 4294967295, which is in the past. A time beyond
 * 32 bits, mostly one in milliseconds, is the last that there is.
 */
export function exptimeOfUnsigned(sent: number): Exptime {
  if (sent <= LAST_DATE) return sent;
  return sent <= UINT32_MAX ? -1 : LAST_DATE;
}

/** The expiry that memcached's `exptime` stands for. */
export function expiryAt(exptime: Exptime, now: Seconds): Seconds {
  if (exptime === 0) return NEVER;
  if (exptime < 0) return LONG_AGO;
  return exptime > RELATIVE_MAX ? exptime : now + exptime;
}

function isPast(expiry: Seconds, now: Seconds): boolean {
  return expiry !== NEVER && expiry <= now;
}

/**
 * Decides whether an item is still alive. Time is the wall clock's, so that items age while the server is down.
 * @singleton
 */
export class ExpiryRules {
  constructor(
    private readonly medium: Medium,
    private readonly clock: { readonly now: Seconds },
    private readonly journal?: WriteAheadLog,
  ) {}

  get now(): Seconds {
    return this.clock.now;
  }

  expiryOf(exptime: Exptime): Seconds {
    return expiryAt(exptime, this.now);
  }

  /** Without the lock, `now` must be read before the item. Otherwise a `touch` that came in time could be missed. */
  isDead(item: Item, now: Seconds = this.now): boolean {
    return isPast(item.expiry, now) || this.isFlushed(item);
  }

  isFlushed(item: Item): boolean {
    return item.serial < this.medium.loadDouble(BASE, Root.flushMark);
  }

  /** Whether this fetch makes its client the one to refill the item. */
  wins(request: Request, item: Item): boolean {
    if (!request.claims) return false;
    if (item.state !== State.fresh) return item.state === State.stale;
    const expiry = request.recachesAfterTouch ? this.expiryOf(request.exptime) : item.expiry;
    return expiry !== NEVER && expiry < this.expiryOf(request.recacheExptime);
  }

  get isFlushDue(): boolean {
    return isPast(this.flushDeadline, this.now);
  }

  /** Replaces any earlier deadline, as memcached does. */
  scheduleFlush(deadline: Seconds): void {
    this.journal?.root(this.medium.loadDouble(BASE, Root.flushMark), deadline);
    persist32(this.medium, BASE, Root.flushDeadline, deadline | 0);
  }

  /** Kills every item with a lower serial, and cancels any delayed flush. */
  flushBelow(serial: number): void {
    // Made due first, a pending flush turns the two stores below into one step: a start finishes it.
    if (this.flushDeadline !== NEVER && !this.isFlushDue) this.scheduleFlush(LONG_AGO);
    this.journal?.root(serial, this.flushDeadline);
    persistCount(this.medium, BASE, Root.flushMark, serial);
    this.medium.storeDouble(BASE, Root.flushMarkCopy, serial);
    if (this.flushDeadline !== NEVER) this.scheduleFlush(NEVER);
  }

  private get flushDeadline(): Seconds {
    return this.medium.loadFixed(Root.flushDeadline) >>> 0;
  }
}

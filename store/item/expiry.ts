/**
 * Decides whether an item is alive. It is *dead* once it has expired, or `flush_all` has covered it. Expiry uses the
 * wall clock, so that items age while the server is down.
 */
import { BASE, type Seconds } from "../../base/units.js";
import type { Medium } from "../../pmem/medium.js";
import { type Item, NEVER } from "./item.js";
import { Root } from "./root.js";

/** As in memcached: 0 is never, up to 30 days is seconds from now, more is a Unix time, and below 0 is at once. */
export type Exptime = number;

/** A longer time to live is taken as a Unix time. */
const RELATIVE_MAX: Seconds = 30 * 24 * 60 * 60;
export const LONG_AGO: Seconds = 1;
const UINT32_MAX = 2 ** 32 - 1;
/** The last time that a client can name, in February 2105. Larger 32-bit numbers are read as negative. */
export const LAST_DATE: Seconds = UINT32_MAX - 365 * 24 * 60 * 60;

/**
 * Reads an `exptime` that was sent as an unsigned number. libmemcached sends -1 as 4294967295, which must expire at
 * once. A time beyond 32 bits, usually one in milliseconds, becomes `LAST_DATE`.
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

export class ExpiryRules {
  constructor(
    private readonly medium: Medium,
    private readonly clock: { readonly now: Seconds },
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

  get isFlushDue(): boolean {
    return isPast(this.flushDeadline, this.now);
  }

  /** When a delayed `flush_all` is due, or NEVER. */
  get flushDeadline(): Seconds {
    return this.medium.loadFixed(Root.flushDeadline) >>> 0;
  }
}

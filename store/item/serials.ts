/**
 * Gives each new item a serial: a number that never repeats, and is its usual CAS id. Each serial is below a durable
 * ceiling, and a start continues from that ceiling.
 */
import { invariant } from "../../base/errors.js";
import { BASE } from "../../base/units.js";
import { type Medium, persistCount } from "../../pmem/medium.js";
import { SERIAL_LIMIT } from "./item.js";
import { Root } from "./root.js";

/** The ceiling is committed once in this many writes, and a restart skips at most this many serials. */
const SERIALS_PER_CEILING = 2 ** 16;

/** Added to an untrusted pool's ceiling, which may be out of date. It is nine hours of writes at full speed. */
export const SERIAL_MARGIN: number = 2 ** 36;

export function serialCeiling(medium: Medium): number {
  return medium.loadDouble(BASE, Root.serialCeiling);
}

export class Serials {
  private readonly next: Float64Array;

  constructor(
    private readonly medium: Medium,
    shared: SharedArrayBuffer,
  ) {
    this.next = new Float64Array(shared);
  }

  /**
   * The memory that all threads share under the lock. Serials start at 1, since clients take a CAS id of 0 to mean
   * none.
   */
  static share(medium: Medium): SharedArrayBuffer {
    const shared = new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT);
    new Float64Array(shared)[0] = Math.max(1, serialCeiling(medium));
    return shared;
  }

  take(): number {
    const serial = this.next[0];
    if (serial >= serialCeiling(this.medium)) this.raiseCeiling(serial + SERIALS_PER_CEILING);
    this.next[0] = serial + 1;
    return serial;
  }

  private raiseCeiling(ceiling: number): void {
    invariant(ceiling <= SERIAL_LIMIT, "the pool has used up its CAS ids");
    persistCount(this.medium, BASE, Root.serialCeiling, ceiling);
    this.medium.storeDouble(BASE, Root.serialCeilingCopy, ceiling);
  }
}

/** Decides, for every protocol, whether the value of a write is stored, awaited or skipped. */
import type { Slice } from "../base/bytes.js";
import type { Length, Offset } from "../base/units.js";
import { Counter } from "../metrics/counters.js";
import { PrefixEvent } from "../metrics/prefix-counts.js";
import type { ReservedBlock } from "../store/item/reserved-block.js";
import type { Request } from "../store/request.js";
import type { Store } from "../store/store.js";
import type { Session } from "./session.js";

export const enum Arrival {
  whole,
  pending,
  tooLarge,
  /** The server had no memory to hold it while it arrived. */
  shed,
}

/** How many bytes of the request's value are among the connection's input. */
export function inlineLengthOf({ value, reserved }: Request): Length {
  return reserved === undefined ? value.length : 0;
}

function pointInto(value: Slice, reserved: ReservedBlock): void {
  value.point(reserved.value.bytes, reserved.value.start, reserved.value.length);
}

export class Intake {
  constructor(private readonly store: Store) {}

  /**
   * The request starts at `start`, and its `value` is already set. A refused value and its trailer are skipped. If the
   * write `overwrites`, a refusal also deletes the old item.
   */
  admit(
    session: Session,
    request: Request,
    start: Offset,
    trailer: Length,
    limit: Offset,
    overwrites: boolean,
  ): Arrival {
    const { key, value } = request;
    if (session.isShed || !this.store.fits(key.length, value.length, request.clientFlags)) {
      return this.refuse(session, request, trailer, overwrites);
    }
    request.reserved = session.reserved;
    const end = value.start + inlineLengthOf(request) + trailer;
    if (end <= limit) {
      if (request.reserved !== undefined) pointInto(value, request.reserved);
      this.store.counters.prefixes.note(key, PrefixEvent.set);
      return Arrival.whole;
    }
    this.awaitValue(session, request, value.start - start, trailer);
    return Arrival.pending;
  }

  private awaitValue(session: Session, request: Request, headBytes: Length, trailer: Length): void {
    if (session.mayReserve) session.reserved = this.store.reserver.reserve(request);
    request.reserved = session.reserved;
    session.headBytes = headBytes;
    session.needed = headBytes + inlineLengthOf(request) + trailer;
  }

  private refuse(session: Session, request: Request, trailer: Length, overwrites: boolean): Arrival {
    const arrival = session.isShed ? Arrival.shed : Arrival.tooLarge;
    this.store.counters.add(arrival === Arrival.shed ? Counter.noMemory : Counter.tooLarge, 1);
    this.store.counters.prefixes.note(request.key, PrefixEvent.set);
    if (overwrites) this.store.discard(request.key);
    session.skip(request.value.length + trailer - session.shedBytes);
    session.isShed = false;
    session.shedBytes = 0;
    return arrival;
  }
}

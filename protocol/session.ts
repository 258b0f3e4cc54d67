/** The protocol state of one connection. The bytes that are not yet consumed stay with the caller. */

import type { Length } from "../base/units.js";
import type { Exptime } from "../store/item/expiry.js";
import type { ReservedBlock } from "../store/item/reserved-block.js";

/** What the next bytes of a connection are. */
export const enum Phase {
  /** The connection's first byte, which shows whether it is text or binary. */
  firstByte,
  /** Text, from a client that has yet to log in. */
  login,
  /** A classic or a meta command. */
  command,
  /** A binary request. */
  packet,
  /** The rest of a retrieval's keys. */
  keys,
  /** The value of a refused write. */
  unwantedValue,
  /** The rest of a line that was too long. */
  unwantedLine,
  /** None are read until a long reply is finished. */
  streaming,
  /** Nothing: the connection closes once its replies are sent. */
  closed,
}

export class Session {
  phase: Phase = Phase.firstByte;
  /** The phase between two requests. */
  requestPhase: Phase = Phase.firstByte;
  isLoggedIn: boolean = false;
  /** How many unconsumed bytes are needed to make progress. Once that many have arrived, the session has work to do. */
  needed: Length = 1;
  /** Its next reply is large, and waits until there is memory for it. */
  isDeferred: boolean = false;
  /** How much of an unfinished line is known to hold no line end. */
  searched: Length = 0;
  unwantedBytes: Length = 0;
  /** While a value is arriving: how much of its request comes before it. */
  headBytes: Length = 0;
  /** Whether the caller can receive a value straight into the pool. */
  mayReserve: boolean = false;
  /**
   * The block for that value. The caller puts the value there, and leaves it out of the bytes that it offers next. It must
   * release the block if the connection ends first.
   */
  reserved: ReservedBlock | undefined = undefined;
  /** The caller had no memory for that value, and threw away what had come of it. The request is then refused. */
  isShed: boolean = false;
  shedBytes: Length = 0;
  /** Appends the next piece of a long reply at each step. */
  stream: Iterator<void> | undefined = undefined;

  // The retrieval whose keys are being answered.
  showsCas: boolean = false;
  touches: boolean = false;
  exptime: Exptime = 0;

  /** The bytes are thrown away as they arrive, so that they are neither held nor run as commands. */
  skip(bytes: Length): void {
    this.unwantedBytes = bytes;
    if (bytes > 0) this.phase = Phase.unwantedValue;
  }

  startStream(stream: Iterator<void>): void {
    this.stream = stream;
    this.phase = Phase.streaming;
  }

  close(): void {
    this.phase = Phase.closed;
    this.stream = undefined;
    this.needed = 1;
    this.isDeferred = false;
  }
}

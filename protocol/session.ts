import type { Length } from "../pmem/units.js";

/** What the next bytes of a connection are. */
export const enum Phase {
  command,
  /** The rest of a retrieval's keys. */
  keys,
  /** The value of a refused write. */
  unwantedValue,
  /** The rest of a line that was too long. */
  unwantedLine,
  /** Nothing: the connection closes once its replies are sent. */
  closed,
}

/** All that the protocol remembers of one connection. The bytes that it has not consumed stay with the caller. */
export class Session {
  phase: Phase = Phase.command;
  /** How many unconsumed bytes it takes to make progress. With that many at hand, the session has work to do. */
  needed: Length = 1;
  /** How much of an unfinished line is known to hold no line end. */
  searched: Length = 0;
  unwantedBytes: Length = 0;

  // The retrieval whose keys are being answered.
  showsCas: boolean = false;
  touches: boolean = false;
  exptime: number = 0;
}

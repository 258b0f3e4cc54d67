/** Limits one session's turn, in steps and in bytes of reply, so that it cannot keep the other sessions waiting. */
import type { Slice } from "../base/bytes.js";
import type { Length, Offset } from "../base/units.js";
import { Counter } from "../metrics/counters.js";
import type { Store } from "../store/store.js";
import type { Host } from "./host.js";
import type { Output } from "./output.js";
import type { Session } from "./session.js";

const REPLY_BYTES: Length = 256 * 1024;
/** While memory for replies is short, a turn ends after this much, and a larger value waits. */
const TIGHT_REPLY_BYTES: Length = 16 * 1024;

/** What a request may cost beyond its one step. */
export const enum Steps {
  /** An `append` or a `box_set` may copy a whole large item for a few bytes of request and reply. */
  copy = 32,
  login = 32,
  /** A piece of a `box_search` that is not yet a stream. Each of its keys is one more. */
  search = 8,
  streamPiece = 128,
}

export class Turn {
  stepsLeft: number = 0;
  replyLimit: Offset = 0;
  private isTight: boolean = false;

  constructor(
    private readonly store: Store,
    private readonly output: Output,
    private readonly steps: number,
  ) {}

  begin(isTight: boolean): void {
    this.isTight = isTight;
    this.stepsLeft = this.steps;
    this.replyLimit = this.output.end + (isTight ? TIGHT_REPLY_BYTES : REPLY_BYTES);
  }

  /** False once the turn is over. */
  takeStep(): boolean {
    return this.stepsLeft-- > 0 && this.output.end < this.replyLimit;
  }

  /** Whether a request for this key's value must be left for a later turn. Ask before it has any effect. */
  defers(session: Session, key: Slice): boolean {
    return this.isTight && this.defersIfLarge(session, key);
  }

  private defersIfLarge(session: Session, key: Slice): boolean {
    this.store.peek(key, ({ value }) => {
      session.isDeferred = value.length > TIGHT_REPLY_BYTES;
    });
    if (session.isDeferred) this.store.counters.add(Counter.repliesDeferred, 1);
    return session.isDeferred;
  }
}

/** What the protocols of one thread share. */
export interface Context {
  readonly store: Store;
  readonly output: Output;
  readonly host: Host;
  readonly turn: Turn;
}

/**
 * The entry point of the classic, meta and binary protocols. One instance serves all the sessions of a thread, a turn
 * at a time.
 */
import type { Bytes } from "../base/bytes.js";
import type { Offset } from "../base/units.js";
import { Counter } from "../metrics/counters.js";
import type { Store } from "../store/store.js";
import { BinaryProtocol } from "./binary/binary-protocol.js";
import { Magic } from "./binary/packet.js";
import type { Host } from "./host.js";
import type { Output } from "./output.js";
import { RequestPrefetcher } from "./request-prefetcher.js";
import { Sampler } from "./sampler.js";
import { Phase, type Session } from "./session.js";
import { TextLogin } from "./text/login.js";
import { TextProtocol } from "./text/text-protocol.js";
import { Steps, Turn } from "./turn.js";

export class Protocols {
  readonly sampler: Sampler;
  readonly prefetcher: RequestPrefetcher;
  private readonly turn: Turn;
  private readonly text: TextProtocol;
  private readonly login: TextLogin;
  private readonly binary: BinaryProtocol;

  constructor(
    private readonly store: Store,
    output: Output,
    private readonly host: Host,
  ) {
    this.sampler = new Sampler(store);
    this.prefetcher = new RequestPrefetcher(store);
    this.turn = new Turn(store, output, host.rules.stepsPerTurn);
    const context = { store, output, host, turn: this.turn };
    this.text = new TextProtocol(context, this.sampler);
    this.login = new TextLogin(context);
    this.binary = new BinaryProtocol(context);
  }

  /**
   * Runs one turn's worth of the requests between `start` and `limit`, and appends their replies to the output.
   * Returns where it stopped. The caller offers the rest again once it has `session.needed` bytes.
   */
  readonly consume = (session: Session, input: Bytes, start: Offset, limit: Offset, isMemoryTight: boolean): Offset => {
    const { turn } = this;
    turn.begin(isMemoryTight);
    this.text.forgetInput();
    this.binary.forgetInput();
    session.needed = 1;
    session.headBytes = 0;
    session.isDeferred = false;
    if (session.phase === Phase.firstByte) this.detectProtocol(session, input.u8[start]);
    let at = start;
    while (at < limit || session.phase === Phase.streaming) {
      if (!turn.takeStep()) {
        this.store.counters.add(Counter.yields, 1);
        break;
      }
      if (session.phase === Phase.streaming) {
        this.stream(session);
        continue;
      }
      const isTimed = this.sampler.isDue();
      if (isTimed) this.sampler.begin();
      const { reserved } = session;
      const next = this.step(session, input, at, limit);
      if (reserved !== undefined) this.releaseReserved(session);
      if (isTimed) this.sampler.end();
      const isStuck = next === at || session.isDeferred || session.reserved !== undefined;
      at = next;
      if (isStuck) break;
    }
    if (session.phase === Phase.streaming) session.needed = 0;
    return at;
  };

  /** Gives back the block of a value that was not stored in it. */
  releaseReserved(session: Session): void {
    if (session.reserved !== undefined) this.store.reserver.release(session.reserved);
    session.reserved = undefined;
  }

  private detectProtocol(session: Session, firstByte: number): void {
    const { protocol, users } = this.host.rules;
    session.isLoggedIn = users === undefined;
    if (protocol === "binary" || (protocol === "auto" && firstByte === Magic.request))
      session.requestPhase = Phase.packet;
    else session.requestPhase = session.isLoggedIn ? Phase.command : Phase.login;
    session.phase = session.requestPhase;
  }

  private step(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    switch (session.phase) {
      case Phase.command:
        return this.text.command(session, input, start, limit);
      case Phase.packet:
        return this.binary.packet(session, input, start, limit);
      case Phase.keys:
        return this.text.keys(session, input, start, limit);
      case Phase.login:
        return this.login.command(session, input, start, limit);
      case Phase.unwantedValue:
        return skipValue(session, start, limit);
      case Phase.unwantedLine:
        return this.text.skipLine(session, input, start, limit);
      default:
        return limit;
    }
  }

  private stream(session: Session): void {
    this.turn.stepsLeft -= Steps.streamPiece;
    if (session.stream?.next().done === false) return;
    session.stream = undefined;
    session.phase = session.requestPhase;
  }
}

function skipValue(session: Session, start: Offset, limit: Offset): Offset {
  const skipped = Math.min(session.unwantedBytes, limit - start);
  session.unwantedBytes -= skipped;
  if (session.unwantedBytes === 0) session.phase = session.requestPhase;
  return start + skipped;
}

/**
 * The classic storage commands: `<command> <key> <flags> <exptime> <bytes> [<cas id>] [noreply]`, and then the value.
 */
import type { Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import type { Offset } from "../../base/units.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { Mode, Outcome, Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import { Arrival, Intake, inlineLengthOf } from "../intake.js";
import type { Output } from "../output.js";
import type { Session } from "../session.js";
import { type Context, Steps, type Turn } from "../turn.js";
import { type Line, NOT_AN_EXPTIME } from "./line.js";
import { Reply } from "./replies.js";
import { announcedLength, isTerminated, refusalOf, Terminator } from "./value.js";

const enum Token {
  key = 1,
  flags,
  exptime,
  length,
  casId,
}

export class Storage {
  private readonly request: Request = new Request();
  private readonly store: Store;
  private readonly output: Output;
  private readonly turn: Turn;
  private readonly intake: Intake;

  constructor({ store, output, turn }: Context) {
    this.store = store;
    this.output = output;
    this.turn = turn;
    this.intake = new Intake(store);
  }

  /** Returns the position after the request, or its start if the rest of its value has yet to come. */
  run(session: Session, mode: Mode, line: Line, limit: Offset): Offset {
    const { request } = this;
    const length = announcedLength(line);
    if (length === NOT_A_NUMBER) return this.reply(line, Reply.badFormat, line.end);
    if (!this.parse(mode, line)) {
      session.skip(length + Terminator.bytes);
      return this.reply(line, Reply.badFormat, line.end);
    }
    request.value.point(line.bytes, line.end, length);
    const arrival = this.intake.admit(session, request, line.begin, Terminator.bytes, limit, mode === Mode.set);
    if (arrival === Arrival.pending) return line.begin;
    if (arrival !== Arrival.whole) return this.reply(line, refusalOf(arrival), line.end);

    const end = line.end + inlineLengthOf(request) + Terminator.bytes;
    if (!isTerminated(line.bytes, end)) return this.reply(line, Reply.badChunk, end);
    if (mode === Mode.append || mode === Mode.prepend) this.turn.stepsLeft -= Steps.copy;
    return this.reply(line, replyTo(this.store.write(request)), end);
  }

  private parse(mode: Mode, line: Line): boolean {
    const { request } = this;
    const required = mode === Mode.cas ? Token.casId + 1 : Token.length + 1;
    if (line.count < required || line.length(Token.key) > KEY_MAX_BYTES) return false;
    request.mode = mode;
    line.slice(Token.key, request.key);
    request.clientFlags = line.uint32(Token.flags);
    request.exptime = line.exptime(Token.exptime);
    request.casId = mode === Mode.cas ? line.uint64(Token.casId) : 0;
    return request.clientFlags !== NOT_A_NUMBER && request.exptime !== NOT_AN_EXPTIME && request.casId !== NOT_A_NUMBER;
  }

  private reply(line: Line, reply: Slice, next: Offset): Offset {
    if (line.count <= Token.length || !line.endsInNoreply) this.output.append(reply);
    return next;
  }
}

export function replyTo(outcome: Outcome): Slice {
  if (outcome === Outcome.done) return Reply.stored;
  if (outcome === Outcome.exists) return Reply.exists;
  if (outcome === Outcome.notFound) return Reply.notFound;
  return outcome === Outcome.noMemory ? Reply.noMemoryToStore : Reply.notStored;
}

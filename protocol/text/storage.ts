import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { Slice } from "../../pmem/bytes.js";
import type { Length, Offset } from "../../pmem/units.js";
import { Counter } from "../../store/counters.js";
import { NOT_A_NUMBER } from "../../store/decimal.js";
import type { Store } from "../../store/store.js";
import { Mode, Outcome, Write } from "../../store/writer.js";
import type { Output } from "../output.js";
import { Phase, type Session } from "../session.js";
import { type Line, NOT_AN_EXPTIME } from "./line.js";
import { Reply } from "./replies.js";

const enum Token {
  key = 1,
  flags,
  exptime,
  length,
  casId,
}

const enum Terminator {
  bytes = 2,
  crlf = 0x0d0a,
}

/** memcached reads no larger length. */
const ANNOUNCED_MAX_BYTES: Length = 2 ** 31 - 1 - Terminator.bytes;

/** The length of the value that follows a storage command, or NOT_A_NUMBER. */
function announcedLength(line: Line): Length {
  const length = line.count > Token.length ? line.uint32(Token.length) : NOT_A_NUMBER;
  return length > ANNOUNCED_MAX_BYTES ? NOT_A_NUMBER : length | 0;
}

/** Where the request after a storage command should start. */
export function endOfValue(line: Line): Offset {
  return line.end + announcedLength(line) + Terminator.bytes;
}

/** `<command> <key> <flags> <exptime> <bytes> [<cas id>] [noreply]`, and then the value. */
export class Storage {
  private readonly write: Write = new Write();

  constructor(
    private readonly store: Store,
    private readonly output: Output,
  ) {}

  /** Returns the position after the request, or `start` if the rest of its value has yet to come. */
  run(session: Session, mode: Mode, line: Line, start: Offset, limit: Offset): Offset {
    const { write } = this;
    const length = announcedLength(line);
    if (length === NOT_A_NUMBER) return this.reply(line, Reply.badFormat, line.end);
    if (!this.parse(mode, line)) return this.refuse(session, line, length, Reply.badFormat);
    if (!this.store.fits(write.key.length, length, write.clientFlags)) {
      this.store.refuseTooLarge(write);
      return this.refuse(session, line, length, Reply.tooLarge);
    }

    const end = line.end + length + Terminator.bytes;
    if (end > limit) {
      session.needed = end - start;
      return start;
    }
    if (line.bytes.view.getUint16(end - Terminator.bytes) !== Terminator.crlf) {
      this.store.counters.add(Counter.sets, 1);
      return this.reply(line, Reply.badChunk, end);
    }
    write.value.point(line.bytes, line.end, length);
    return this.reply(line, replyTo(this.store.write(write)), end);
  }

  private parse(mode: Mode, line: Line): boolean {
    const { write } = this;
    const required = mode === Mode.cas ? Token.casId + 1 : Token.length + 1;
    if (line.count < required || line.count > required + 1 || line.length(Token.key) > KEY_MAX_BYTES) return false;
    write.mode = mode;
    line.slice(Token.key, write.key);
    write.clientFlags = line.uint32(Token.flags);
    write.exptime = line.exptime(Token.exptime);
    // Rounding is harmless: an id that a double cannot hold is above every item's.
    write.casId = mode === Mode.cas ? Number(line.uint64(Token.casId)) : 0;
    return write.clientFlags !== NOT_A_NUMBER && write.exptime !== NOT_AN_EXPTIME && write.casId !== NOT_A_NUMBER;
  }

  /** The value is thrown away as it arrives, so that it is neither held nor run as commands. */
  private refuse(session: Session, line: Line, length: Length, reply: Slice): Offset {
    session.phase = Phase.unwantedValue;
    session.unwantedBytes = length + Terminator.bytes;
    return this.reply(line, reply, line.end);
  }

  private reply(line: Line, reply: Slice, next: Offset): Offset {
    if (line.count <= Token.length || !line.endsInNoreply) this.output.append(reply);
    return next;
  }
}

function replyTo(outcome: Outcome): Slice {
  if (outcome === Outcome.stored) return Reply.stored;
  if (outcome === Outcome.exists) return Reply.exists;
  if (outcome === Outcome.notFound) return Reply.notFound;
  return outcome === Outcome.noMemory ? Reply.noMemoryToStore : Reply.notStored;
}

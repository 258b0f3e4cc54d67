import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { Slice } from "../../pmem/bytes.js";
import { NOT_A_NUMBER } from "../../store/decimal.js";
import type { Store } from "../../store/store.js";
import { Outcome } from "../../store/writer.js";
import type { Host } from "../host.js";
import type { Output } from "../output.js";
import { Phase, type Session } from "../session.js";
import { generalStats } from "../stats.js";
import { Command } from "./commands.js";
import { type Line, NOT_AN_EXPTIME } from "./line.js";
import { Reply } from "./replies.js";

const SILENCE: Slice = new Slice();

/** The commands that are one line and have one reply. */
export class SimpleCommands {
  private readonly key: Slice = new Slice();

  constructor(
    private readonly store: Store,
    private readonly output: Output,
    private readonly host: Host,
  ) {}

  run(session: Session, command: Command, line: Line): void {
    this.output.append(this.replyTo(session, command, line));
  }

  private replyTo(session: Session, command: Command, line: Line): Slice {
    switch (command) {
      case Command.delete:
        // `ERROR` for surplus arguments is what libmemcached's conformance test expects.
        return line.count > 4 ? Reply.error : this.unlessQuiet(line, 2, this.delete(line));
      case Command.incr:
      case Command.decr:
        return this.unlessQuiet(line, 2, this.adjust(line, command === Command.incr));
      case Command.touch:
        return this.unlessQuiet(line, 2, this.touch(line));
      case Command.flushAll:
        return this.unlessQuiet(line, 1, this.flushAll(line));
      case Command.verbosity:
        return this.unlessQuiet(line, 1, this.verbosity(line));
      case Command.stats:
        return line.count === 1 ? this.stats() : Reply.error;
      case Command.version:
        return Reply.version;
      case Command.quit:
        return hangUp(session);
      default:
        return line.count === 0 ? Reply.badFormat : this.unknown(session, line);
    }
  }

  /** `noreply` silences errors too, since one stray line would shift every later reply. It is never the key. */
  private unlessQuiet(line: Line, firstPossible: number, reply: Slice): Slice {
    return line.count > firstPossible && line.endsInNoreply ? SILENCE : reply;
  }

  /** A web page can make a browser post to this port, and the body of that request must not be run as commands. */
  private unknown(session: Session, line: Line): Slice {
    return line.count === 3 && line.slice(2, this.key).toString().startsWith("HTTP/") ? hangUp(session) : Reply.error;
  }

  /** `delete <key> [0] [noreply]` */
  private delete(line: Line): Slice {
    if (line.count < 2) return Reply.badFormat;
    const extras = line.count - (line.count > 2 && line.endsInNoreply ? 3 : 2);
    if (extras > 1 || (extras === 1 && (line.length(2) !== 1 || line.uint32(2) !== 0))) return Reply.badDelete;
    if (line.length(1) > KEY_MAX_BYTES) return Reply.badFormat;
    return this.store.delete(line.slice(1, this.key)) ? Reply.deleted : Reply.notFound;
  }

  /** `incr|decr <key> <delta> [noreply]` */
  private adjust(line: Line, isIncrease: boolean): Slice {
    if (!hasKeyAndArgument(line)) return Reply.badFormat;
    const delta = line.uint64(2);
    if (delta === NOT_A_NUMBER) return Reply.badDelta;
    const outcome = this.store.adjust(line.slice(1, this.key), delta, isIncrease);
    if (outcome === Outcome.notFound) return Reply.notFound;
    if (outcome === Outcome.notANumber) return Reply.notANumber;
    if (outcome === Outcome.noMemory) return Reply.noMemory;
    if (!line.endsInNoreply) this.output.append(this.store.adjustedValue);
    return Reply.lineEnd;
  }

  /** `touch <key> <exptime> [noreply]` */
  private touch(line: Line): Slice {
    if (!hasKeyAndArgument(line)) return Reply.badFormat;
    const exptime = line.exptime(2);
    if (exptime === NOT_AN_EXPTIME) return Reply.badExptime;
    return this.store.touch(line.slice(1, this.key), exptime, undefined) ? Reply.touched : Reply.notFound;
  }

  /** `flush_all [<exptime>] [noreply]` */
  private flushAll(line: Line): Slice {
    if (line.count > 3) return Reply.badFormat;
    const exptime = line.count > (line.endsInNoreply ? 2 : 1) ? line.exptime(1) : 0;
    if (exptime === NOT_AN_EXPTIME) return Reply.badExptime;
    this.store.flush(exptime);
    return Reply.ok;
  }

  /** `verbosity <level> [noreply]` */
  private verbosity(line: Line): Slice {
    const level = line.count === 2 || line.count === 3 ? line.uint32(1) : NOT_A_NUMBER;
    if (level === NOT_A_NUMBER) return Reply.badFormat;
    this.host.verbosity.level = level;
    return Reply.ok;
  }

  private stats(): Slice {
    const stats = Object.entries(generalStats(this.store, this.host.facts));
    this.output.append(Slice.of(stats.map(([name, value]) => `STAT ${name} ${value}\r\n`).join("")));
    return Reply.end;
  }
}

function hangUp(session: Session): Slice {
  session.phase = Phase.closed;
  return SILENCE;
}

function hasKeyAndArgument(line: Line): boolean {
  return (line.count === 3 || line.count === 4) && line.length(1) <= KEY_MAX_BYTES;
}

/** The framing of the classic and meta protocols: it finds where each line ends, and passes the line to its command. */
import type { Bytes } from "../../base/bytes.js";
import { type Length, MIB, type Offset } from "../../base/units.js";
import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import type { Mode } from "../../store/request.js";
import { MetaCommands } from "../meta/meta-commands.js";
import type { Sampler } from "../sampler.js";
import { Phase, type Session } from "../session.js";
import type { Context } from "../turn.js";
import { Admin } from "./admin.js";
import { BoxCommands } from "./boxes.js";
import { type Command, hasValue, isBox, isMeta, isRange, isRetrieval, isStorage, takesKey } from "./commands.js";
import { Line, lineFeedIn } from "./line.js";
import { Lookahead } from "./lookahead.js";
import { RangeCommands } from "./ranges.js";
import { Reply } from "./replies.js";
import { Retrieval } from "./retrieval.js";
import { SimpleCommands } from "./simple.js";
import { Storage } from "./storage.js";

/** Line ends included. */
const LINE_MAX_BYTES: Length = 16 * 1024;
export const RETRIEVAL_LINE_MAX_BYTES: Length = 8 * MIB;
/** As in memcached, an unfinished line that is longer than this closes the connection, unless `mayBeLong` allows it. */
const UNFINISHED_MAX_BYTES: Length = 2048;

export class TextProtocol {
  private readonly lookahead: Lookahead;
  private readonly retrieval: Retrieval;
  private readonly storage: Storage;
  private readonly meta: MetaCommands;
  private readonly simple: SimpleCommands;
  private readonly ranges: RangeCommands;
  private readonly boxes: BoxCommands;
  private readonly admin: Admin;
  private readonly beginning: Line = new Line();

  constructor(
    private readonly context: Context,
    private readonly sampler: Sampler,
  ) {
    this.lookahead = new Lookahead(context.store, LINE_MAX_BYTES);
    this.retrieval = new Retrieval(context);
    this.storage = new Storage(context);
    this.meta = new MetaCommands(context);
    this.simple = new SimpleCommands(context);
    this.ranges = new RangeCommands(context);
    this.boxes = new BoxCommands(context);
    this.admin = new Admin(context);
  }

  forgetInput(): void {
    this.lookahead.forget();
  }

  readonly command = (session: Session, input: Bytes, start: Offset, limit: Offset): Offset => {
    // A long line that comes in many pieces is split once, when its end is there.
    const cannotEnd = session.searched > 0 && lineFeedIn(input, start + session.searched, limit) === limit;
    const line = cannotEnd ? undefined : this.lookahead.lineAt(input, start, limit);
    if (line === undefined) return this.awaitLineEnd(session, input, start, limit);
    session.searched = 0;
    const command = line.command;
    if (line.end - start > LINE_MAX_BYTES) {
      const judged = this.commandOfLongLine(input, start);
      if (!mayBeLong(judged)) return hangUp(session, limit);
      if (line.end - start > maxBytesOf(judged)) return this.refuseLine(session, line.end - 1);
    }

    if (hasValue(command)) return this.runWrites(session, line, limit);
    if (isRetrieval(command)) return this.retrieval.begin(session, command, line);
    if (isMeta(command)) return this.meta.run(session, line, limit);
    if (isBox(command)) this.boxes.run(session, line);
    else if (takesKey(command)) this.simple.run(line);
    else if (isRange(command)) this.ranges.run(session, line);
    else this.admin.run(session, line);
    return line.end;
  };

  keys(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    this.context.turn.stepsLeft -= BATCH_MAX_KEYS;
    return this.retrieval.nextKeys(session, input, start, limit);
  }

  skipLine(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const lineFeed = lineFeedIn(input, start, limit);
    if (lineFeed === limit) return limit;
    session.phase = Phase.command;
    return lineFeed + 1;
  }

  /** Runs a write, and the pipelined writes that follow it directly, as one batch. */
  private readonly runWrites = (session: Session, first: Line, limit: Offset): Offset => {
    const { lookahead, sampler } = this;
    const { store, turn } = this.context;
    if (lookahead.isWriteNext) store.beginBatch();
    for (let line = first; ; line = lookahead.takeLine()) {
      const { command } = line;
      const next = isStorage(command)
        ? this.storage.run(session, command as number as Mode, line, limit)
        : this.meta.run(session, line, limit);
      const mayGoOn = session.phase === Phase.command && session.reserved === undefined;
      if (mayGoOn && lookahead.hasWriteAt(next) && sampler.skip() && turn.takeStep()) continue;
      store.endBatch();
      return next;
    }
  };

  private awaitLineEnd(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const length = limit - start;
    if (length > UNFINISHED_MAX_BYTES) {
      const command = this.commandOfLongLine(input, start);
      if (!mayBeLong(command)) return hangUp(session, limit);
      if (length >= maxBytesOf(command)) return this.refuseLine(session, limit);
    }
    session.searched = length;
    session.needed = length + 1;
    return start;
  }

  /** Reads only the line's beginning, so that the result does not depend on how much more has arrived. */
  private commandOfLongLine(input: Bytes, start: Offset): Command {
    this.beginning.split(input, start, start + UNFINISHED_MAX_BYTES);
    return this.beginning.command;
  }

  private refuseLine(session: Session, next: Offset): Offset {
    this.context.output.append(Reply.lineTooLong);
    session.searched = 0;
    session.phase = Phase.unwantedLine;
    return next;
  }
}

/** A value or the body of an HTTP request may follow, and neither may be run as commands. */
function hangUp(session: Session, limit: Offset): Offset {
  session.close();
  return limit;
}

/** Retrievals, and our own commands, whose cursors and coordinates can be long. No value follows any of them. */
function mayBeLong(command: Command): boolean {
  return isRetrieval(command) || isBox(command) || isRange(command);
}

function maxBytesOf(command: Command): Length {
  return isRetrieval(command) ? RETRIEVAL_LINE_MAX_BYTES : LINE_MAX_BYTES;
}

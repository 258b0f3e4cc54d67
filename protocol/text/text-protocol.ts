import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import type { Bytes } from "../../pmem/bytes.js";
import { type Length, MIB, type Offset } from "../../pmem/units.js";
import type { Mode } from "../../store/request.js";
import { MetaCommands } from "../meta/meta-commands.js";
import { Phase, type Session } from "../session.js";
import type { Context } from "../turn.js";
import { Admin } from "./admin.js";
import { BoxCommands } from "./boxes.js";
import { Command, hasValue, isBox, isMeta, isRetrieval, isStorage, takesKey } from "./commands.js";
import { Char, Line, lineFeedIn } from "./line.js";
import { Lookahead } from "./lookahead.js";
import { RangeCommands } from "./ranges.js";
import { Reply } from "./replies.js";
import { Retrieval } from "./retrieval.js";
import { SimpleCommands } from "./simple.js";
import { Storage } from "./storage.js";

/** Line ends included. */
const LINE_MAX_BYTES: Length = 16 * 1024;
export const RETRIEVAL_LINE_MAX_BYTES: Length = 8 * MIB;

/**
 * The lines of the classic and the meta protocol: it finds where each ends, and hands it to its command.
 * @singleton
 */
export class TextProtocol {
  private readonly lookahead: Lookahead;
  private readonly retrieval: Retrieval;
  private readonly storage: Storage;
  private readonly meta: MetaCommands;
  private readonly simple: SimpleCommands;
  private readonly ranges: RangeCommands;
  private readonly boxes: BoxCommands;
  private readonly admin: Admin;

  constructor(private readonly context: Context) {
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

  command(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    // A long line that comes in many pieces is split once, when its end is there.
    const cannotEnd = session.searched > 0 && lineFeedIn(input, start + session.searched, limit) === limit;
    const line = cannotEnd ? undefined : this.lookahead.lineAt(input, start, limit);
    if (line === undefined) return this.awaitLineEnd(session, input, start, limit);
    session.searched = 0;
    const command = line.command;
    if (line.end - start > LINE_MAX_BYTES) {
      const beginning = beginningOf(input, start);
      if (line.end - start > maxBytesOf(beginning.command)) return this.refuseLine(session, beginning, line.end - 1);
    }

    if (!hasValue(command)) this.context.store.endRun();
    else this.context.store.expectsAnotherWrite = this.lookahead.isNextStorage;
    if (isRetrieval(command)) return this.retrieval.begin(session, command, line);
    if (isStorage(command)) return this.storage.run(session, command as number as Mode, line, limit);
    if (isMeta(command)) return this.meta.run(session, line, limit);
    if (isBox(command)) this.boxes.run(session, line);
    else if (takesKey(command)) this.simple.run(line);
    else if (command === Command.scan || command === Command.deletePrefix) this.ranges.run(session, line);
    else this.admin.run(session, line);
    return line.end;
  }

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

  private awaitLineEnd(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const length = limit - start;
    if (length >= LINE_MAX_BYTES) {
      const beginning = beginningOf(input, start);
      if (length >= maxBytesOf(beginning.command)) return this.refuseLine(session, beginning, limit);
    }
    session.searched = length;
    session.needed = length + 1;
    return start;
  }

  private refuseLine(session: Session, line: Line, next: Offset): Offset {
    this.context.output.append(Reply.lineTooLong);
    session.searched = 0;
    session.phase = isFollowedByData(line) ? Phase.closed : Phase.unwantedLine;
    return next;
  }
}

/** A long line is judged by this alone, so that it makes no difference how much more of it has arrived. */
function beginningOf(input: Bytes, start: Offset): Line {
  const beginning = new Line();
  beginning.split(input, start, start + LINE_MAX_BYTES);
  return beginning;
}

/** A storage command has a value, and an HTTP request (`POST /…`) a body. Neither may be run as commands. */
function isFollowedByData(line: Line): boolean {
  if (line.command !== Command.unknown) return hasValue(line.command);
  // So many spaces may hide any command.
  if (line.count === 0) return line.bytes.u8[line.begin] === Char.space;
  const path = line.start(0) + line.length(0) + 1;
  return path < line.begin + LINE_MAX_BYTES && line.bytes.u8[path] === Char.slash;
}

function maxBytesOf(command: Command): Length {
  return isRetrieval(command) ? RETRIEVAL_LINE_MAX_BYTES : LINE_MAX_BYTES;
}

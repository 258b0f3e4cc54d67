import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import type { Bytes } from "../../pmem/bytes.js";
import { type Length, MIB, type Offset } from "../../pmem/units.js";
import { Counter } from "../../store/counters.js";
import type { Store } from "../../store/store.js";
import type { Mode } from "../../store/writer.js";
import type { Host } from "../host.js";
import type { Output } from "../output.js";
import { Phase, type Session } from "../session.js";
import { Command, isRetrieval, isStorage } from "./commands.js";
import { Char, Line } from "./line.js";
import { Lookahead } from "./lookahead.js";
import { Reply } from "./replies.js";
import { Retrieval } from "./retrieval.js";
import { SimpleCommands } from "./simple.js";
import { Storage } from "./storage.js";

/** Line ends included. */
const LINE_MAX_BYTES: Length = 16 * 1024;
const RETRIEVAL_LINE_MAX_BYTES: Length = 8 * MIB;

/** A session yields to the others after this much reply, or this many steps: a command or a key each. */
const TURN_REPLY_BYTES: Length = 256 * 1024;
const TURN_STEPS = 512;
/** An `append` or `prepend` may copy a whole large item for a few bytes of request and reply. */
const STEPS_PER_COPY = 32;

/**
 * memcached's classic text protocol: it finds where requests start and end, and hands each to its command. One
 * instance serves all the sessions of a thread.
 */
export class TextProtocol {
  private readonly lookahead: Lookahead;
  private readonly retrieval: Retrieval;
  private readonly storage: Storage;
  private readonly simple: SimpleCommands;
  private stepsLeft: number = 0;
  private replyLimit: Offset = 0;

  constructor(
    private readonly store: Store,
    private readonly output: Output,
    host: Host,
  ) {
    this.lookahead = new Lookahead(store, LINE_MAX_BYTES);
    this.retrieval = new Retrieval(store, output);
    this.storage = new Storage(store, output);
    this.simple = new SimpleCommands(store, output, host);
  }

  /**
   * Runs one turn's worth of the requests between `start` and `limit`, and appends their replies to the output.
   * Returns where it stopped. The caller offers the rest again once it has `session.needed` bytes.
   */
  consume(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    this.replyLimit = this.output.end + TURN_REPLY_BYTES;
    this.stepsLeft = TURN_STEPS;
    session.needed = 1;
    this.lookahead.forget();
    let at = start;
    while (at < limit) {
      if (this.stepsLeft-- <= 0 || this.output.end >= this.replyLimit) {
        this.store.counters.add(Counter.yields, 1);
        break;
      }
      const next = this.step(session, input, at, limit);
      if (next === at) break;
      at = next;
    }
    return at;
  }

  private step(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    switch (session.phase) {
      case Phase.command:
        return this.command(session, input, start, limit);
      case Phase.keys:
        this.stepsLeft -= BATCH_MAX_KEYS;
        return this.retrieval.nextKeys(session, input, start, limit, this.replyLimit);
      case Phase.unwantedValue:
        return skipValue(session, start, limit);
      case Phase.unwantedLine:
        return skipLine(session, input, start, limit);
      case Phase.closed:
        return limit;
    }
  }

  private command(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    // A long line that comes in many pieces is split once, when its end is there.
    const cannotEnd = session.searched > 0 && lineFeedIn(input, start + session.searched, limit) === limit;
    const line = cannotEnd ? undefined : this.lookahead.lineAt(input, start, limit);
    if (line === undefined) return this.awaitLineEnd(session, input, start, limit);
    session.searched = 0;
    const command = line.command;
    if (line.end - start > maxBytesOf(command)) return this.refuseLine(session, line, line.end - 1);

    if (isRetrieval(command)) return this.retrieval.begin(session, command, line);
    if (isStorage(command)) {
      if (command === Command.append || command === Command.prepend) this.stepsLeft -= STEPS_PER_COPY;
      return this.storage.run(session, command as number as Mode, line, start, limit);
    }
    this.simple.run(session, command, line);
    return line.end;
  }

  private awaitLineEnd(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const length = limit - start;
    if (length >= LINE_MAX_BYTES) {
      const beginning = new Line();
      beginning.split(input, start, start + LINE_MAX_BYTES);
      if (length >= maxBytesOf(beginning.command)) return this.refuseLine(session, beginning, limit);
    }
    session.searched = length;
    session.needed = length + 1;
    return start;
  }

  private refuseLine(session: Session, line: Line, next: Offset): Offset {
    this.output.append(Reply.lineTooLong);
    session.searched = 0;
    session.phase = isFollowedByData(line) ? Phase.closed : Phase.unwantedLine;
    return next;
  }
}

/** A storage command has a value, and an HTTP request (`POST /…`) a body. Neither may be run as commands. */
function isFollowedByData(line: Line): boolean {
  if (line.command !== Command.unknown) return isStorage(line.command);
  return line.count > 0 && line.bytes.u8[line.start(0) + line.length(0) + 1] === Char.slash;
}

function maxBytesOf(command: Command): Length {
  return isRetrieval(command) ? RETRIEVAL_LINE_MAX_BYTES : LINE_MAX_BYTES;
}

function skipValue(session: Session, start: Offset, limit: Offset): Offset {
  const skipped = Math.min(session.unwantedBytes, limit - start);
  session.unwantedBytes -= skipped;
  if (session.unwantedBytes === 0) session.phase = Phase.command;
  return start + skipped;
}

function skipLine(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
  const lineFeed = lineFeedIn(input, start, limit);
  if (lineFeed === limit) return limit;
  session.phase = Phase.command;
  return lineFeed + 1;
}

/** The position of the first line feed, or `limit`. */
function lineFeedIn(input: Bytes, start: Offset, limit: Offset): Offset {
  const text = input.u8;
  let at = start;
  while (at < limit && text[at] !== Char.lineFeed) at++;
  return at;
}

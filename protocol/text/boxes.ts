/** The box commands, which memcached lacks. Each handler returns what is wrong with its request, if anything. */
import { Slice } from "../../base/bytes.js";
import { type Box, dimensionsOf, newBox } from "../../indexes/fbr/box.js";
import type { Position } from "../../indexes/fbr/search.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { Session } from "../session.js";
import { type Context, Steps } from "../turn.js";
import { Command } from "./commands.js";
import { formatCoordinate, readBox } from "./coordinates.js";
import { decodeBoxCursor, encodeBoxCursor } from "./cursors.js";
import { Char, type Line, TOKENS_KEPT } from "./line.js";
import { appendKeyLine, appendPageEnd, BAD_CURSOR, Paging } from "./paging.js";
import { Reply } from "./replies.js";
import { replyTo } from "./storage.js";

const enum Token {
  key = 1,
  afterKey,
  query = 1,
}

/**
 * So many pieces are sent before a search becomes a stream. Most need no more, and only two streams would fit in a
 * turn.
 */
const PIECES_AT_ONCE = 2;

type Search = Iterator<string[], Position | undefined>;

export class BoxCommands {
  private readonly key: Slice = new Slice();
  private readonly paging: Paging = new Paging();
  private box: Box;

  constructor(private readonly context: Context) {
    this.box = newBox(context.store.boxes.dimensions);
  }

  run(session: Session, line: Line): void {
    const { command } = line;
    const isQuiet = (command === Command.boxSet || command === Command.boxDelete) && asksForNoReply(line);
    const fault = command === Command.boxSearch ? this.search(session, line) : this.runOnKey(line, isQuiet);
    if (fault !== undefined && !isQuiet) this.context.output.appendText(`CLIENT_ERROR ${fault}\r\n`);
  }

  private runOnKey(line: Line, isQuiet: boolean): string | undefined {
    const { command } = line;
    const surplus = line.count - Token.afterKey - (isQuiet ? 1 : 0);
    if (surplus < 0 || (surplus > 0 && command !== Command.boxSet)) return usageOf(command);
    if (line.length(Token.key) > KEY_MAX_BYTES) return `key is longer than ${KEY_MAX_BYTES} bytes`;
    line.slice(Token.key, this.key);
    if (command === Command.boxSet) return this.set(line, surplus, isQuiet);
    if (command === Command.boxGet) this.get();
    else this.delete(isQuiet);
    return undefined;
  }

  private set(line: Line, numbers: number, isQuiet: boolean): string | undefined {
    const { store, output, turn } = this.context;
    const fault = this.checkCount(numbers) ?? readBox(line, Token.afterKey, this.box, false);
    if (fault !== undefined) return fault;
    turn.stepsLeft -= Steps.copy;
    const outcome = store.boxes.set(this.key, this.box);
    if (!isQuiet) output.append(replyTo(outcome));
    return undefined;
  }

  private get(): void {
    const { store, output } = this.context;
    const box = store.boxes.get(this.key);
    if (box === undefined) output.append(Reply.notFound);
    else output.appendShortText(`BOX ${Array.from(box, formatCoordinate).join(" ")}\r\n`);
  }

  private delete(isQuiet: boolean): void {
    const { store, output } = this.context;
    const hadBox = store.boxes.delete(this.key);
    if (!isQuiet) output.append(hadBox ? Reply.deleted : Reply.notFound);
  }

  private search(session: Session, line: Line): string | undefined {
    const numbers = countNumbers(line);
    const fault =
      this.checkCount(numbers) ??
      readBox(line, Token.query, this.box, true) ??
      this.readPaging(line, Token.query + numbers);
    if (fault !== undefined) return fault;
    const { cursor, limit } = this.paging;
    const start = cursor === undefined ? undefined : decodeBoxCursor(cursor);
    if (cursor !== undefined && start === undefined) return BAD_CURSOR;
    this.begin(session, this.context.store.boxes.search(this.box, start, limit));
    return undefined;
  }

  private begin(session: Session, search: Search): void {
    const { turn, output } = this.context;
    for (let pieces = 0; pieces < PIECES_AT_ONCE && output.end < turn.replyLimit; pieces++) {
      const keys = this.appendPiece(search);
      if (keys === undefined) return;
      turn.stepsLeft -= Steps.search + keys;
    }
    turn.stepsLeft -= Steps.streamPiece;
    // The search keeps the old box as its query, so later requests need a new one.
    this.box = newBox(dimensionsOf(this.box));
    session.startStream(this.laterPieces(search));
  }

  private *laterPieces(search: Search): Generator<void> {
    while (this.appendPiece(search) !== undefined) yield;
  }

  /** Returns how many keys it had, or undefined if it was the end of the reply. */
  private appendPiece(search: Search): number | undefined {
    const { output } = this.context;
    const piece = search.next();
    if (piece.done) {
      appendPageEnd(output, piece.value && encodeBoxCursor(piece.value));
      return undefined;
    }
    for (const key of piece.value) appendKeyLine(output, key);
    return piece.value.length;
  }

  private checkCount(numbers: number): string | undefined {
    const { length } = this.box;
    return numbers === length
      ? undefined
      : `expected ${length} numbers, the mins and then the maxes, but got ${numbers}`;
  }

  /** A third argument is always an error, so this never reads beyond the tokens that are kept. */
  private readPaging(line: Line, first: number): string | undefined {
    const paging = this.paging.reset();
    for (let token = first; token < line.count; token++) {
      const fault = paging.accepts(line, token) ? paging.read(line, token) : usageOf(Command.boxSearch);
      if (fault !== undefined) return fault;
    }
    return undefined;
  }
}

/** A key named `noreply` does not count. On a line with too many tokens to keep, it searches the raw text. */
function asksForNoReply(line: Line): boolean {
  if (line.count <= TOKENS_KEPT) return line.count > Token.afterKey && line.endsInNoreply;
  return / noreply *\r?\n$/.test(new Slice().point(line.bytes, line.begin, line.end - line.begin).toString());
}

/** Counts a search's coordinates: the words before the first named argument, such as `limit=5`. */
function countNumbers({ bytes: { u8 }, begin, end, count }: Line): number {
  let at = begin;
  while (at < end && u8[at] !== Char.equals) at++;
  if (at === end) return count - Token.query;
  let gaps = 0;
  for (; at > begin; at--) if (u8[at] === Char.space && u8[at - 1] !== Char.space) gaps++;
  return gaps - Token.query;
}

function usageOf(command: Command): string {
  if (command === Command.boxSet) return "usage: box_set <key> <min>... <max>... [noreply]";
  if (command === Command.boxGet) return "usage: box_get <key>";
  if (command === Command.boxDelete) return "usage: box_delete <key> [noreply]";
  return "usage: box_search <min>... <max>... [limit=N] [cursor=C]";
}

/**
 * `scan` and `delete_prefix`, which memcached lacks. Each handler returns what is wrong with its request, if anything.
 */
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { KeyRange, Position } from "../../store/api/key-ranges.js";
import type { Session } from "../session.js";
import type { Context } from "../turn.js";
import { Command } from "./commands.js";
import { decodeScanCursor, encodeScanCursor } from "./cursors.js";
import type { Line } from "./line.js";
import { appendKeyLine, appendPageEnd, BAD_CURSOR, Paging } from "./paging.js";

const BOUND = /^(prefix|from|to)=(.+)$/s;

export class RangeCommands {
  private readonly paging: Paging = new Paging();

  constructor(private readonly context: Context) {}

  run(session: Session, line: Line): void {
    const words = line.words().slice(1);
    // The first word is the prefix, even if it reads `noreply`.
    const isQuiet = line.command === Command.deletePrefix && words.length > 1 && line.endsInNoreply;
    const fault =
      line.command === Command.scan
        ? this.scan(session, line)
        : this.deletePrefix(session, isQuiet ? words.slice(0, -1) : words, isQuiet);
    if (fault !== undefined && !isQuiet) this.context.output.appendText(`CLIENT_ERROR ${fault}\r\n`);
  }

  private scan(session: Session, line: Line): string | undefined {
    const { host, store } = this.context;
    if (!host.rules.allowsDump) return "scan not allowed";
    const paging = this.paging.reset();
    const given = new Map<string, string>();
    // A line with too many tokens has a fault before the loop passes the last token that is kept.
    for (let token = 1; token < line.count; token++) {
      const fault = paging.accepts(line, token) ? paging.read(line, token) : readBound(line.word(token), given);
      if (fault !== undefined) return fault;
    }
    const { cursor, limit } = paging;
    const start = cursor === undefined ? undefined : decodeScanCursor(cursor, store.ranges.isOrdered);
    if (cursor !== undefined && start === undefined) return BAD_CURSOR;
    const [prefix = Buffer.alloc(0), from, to] = ["prefix", "from", "to"].map((name) => bytesOf(given.get(name)));
    session.startStream(this.keyLines({ prefix, from, to }, start, limit));
    return undefined;
  }

  private *keyLines(range: KeyRange, start: Position | undefined, limit: number): Generator<void> {
    const { output, store } = this.context;
    const scan = store.ranges.scan(range, start, limit);
    let step = scan.next();
    for (; !step.done; step = scan.next()) {
      for (const key of step.value) appendKeyLine(output, key.toString("latin1"));
      yield;
    }
    appendPageEnd(output, step.value && encodeScanCursor(step.value, store.ranges.isOrdered));
  }

  private deletePrefix(session: Session, words: string[], isQuiet: boolean): string | undefined {
    if (!this.context.host.rules.allowsFlush) return "delete_prefix not allowed";
    if (words.length !== 1) return "usage: delete_prefix <prefix> [noreply]";
    if (words[0].length > KEY_MAX_BYTES) return `prefix is longer than ${KEY_MAX_BYTES} bytes`;
    session.startStream(this.deletion({ prefix: Buffer.from(words[0], "latin1") }, isQuiet));
    return undefined;
  }

  private *deletion(range: KeyRange, isQuiet: boolean): Generator<void> {
    const count = yield* this.context.store.ranges.deleteAll(range);
    if (!isQuiet) this.context.output.appendText(`DELETED ${count}\r\n`);
  }
}

function bytesOf(text: string | undefined): Buffer | undefined {
  return text === undefined ? undefined : Buffer.from(text, "latin1");
}

function readBound(word: string, given: Map<string, string>): string | undefined {
  const [, name, value] = word.match(BOUND) ?? [];
  if (name === undefined) return "usage: scan [prefix=P] [from=K] [to=K] [limit=N] [cursor=C]";
  if (given.has(name)) return `${name} is given twice`;
  if (value.length > KEY_MAX_BYTES) return `${name} is longer than ${KEY_MAX_BYTES} bytes`;
  given.set(name, value);
  return undefined;
}

import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { KeyRange, Position } from "../../store/key-ranges.js";
import type { Session } from "../session.js";
import type { Context } from "../turn.js";
import { Command } from "./commands.js";
import { decodeCursor, encodeCursor } from "./cursors.js";
import { isPlainKey } from "./dumps.js";
import type { Line } from "./line.js";

const DEFAULT_LIMIT = 100;
const LIMIT_MAX = 10_000;
const ARGUMENT = /^(prefix|from|to|limit|cursor)=(.+)$/s;

/** `scan` and `delete_prefix`, which memcached lacks. Each returns what is wrong with its request, if anything. */
export class RangeCommands {
  constructor(private readonly context: Context) {}

  run(session: Session, line: Line): void {
    const words = line.words().slice(1);
    // The first word is the prefix, even if it reads `noreply`.
    const isQuiet = line.command === Command.deletePrefix && words.length > 1 && line.endsInNoreply;
    const fault =
      line.command === Command.scan
        ? this.scan(session, words)
        : this.deletePrefix(session, isQuiet ? words.slice(0, -1) : words, isQuiet);
    if (fault !== undefined && !isQuiet) this.context.output.appendText(`CLIENT_ERROR ${fault}\r\n`);
  }

  private scan(session: Session, words: string[]): string | undefined {
    const { host, store } = this.context;
    if (!host.rules.allowsDump) return "scan not allowed";
    const given = new Map<string, string>();
    for (const word of words) {
      const [, name, value] = word.match(ARGUMENT) ?? [];
      if (name === undefined) return "usage: scan [prefix=P] [from=K] [to=K] [limit=N] [cursor=C]";
      if (given.has(name)) return `${name} is given twice`;
      if (name !== "cursor" && value.length > KEY_MAX_BYTES) return `${name} is longer than ${KEY_MAX_BYTES} bytes`;
      given.set(name, value);
    }
    const limit = Number(given.get("limit")?.replace(/\D/, "?") ?? DEFAULT_LIMIT);
    if (!(limit >= 1 && limit <= LIMIT_MAX)) return `limit must be from 1 to ${LIMIT_MAX}`;
    const cursor = given.get("cursor");
    const start = cursor === undefined ? undefined : decodeCursor(cursor, store.ranges.isOrdered);
    if (cursor !== undefined && start === undefined) return "bad cursor";
    const [prefix = Buffer.alloc(0), from, to] = ["prefix", "from", "to"].map((name) => bytesOf(given.get(name)));
    session.startStream(this.keyLines({ prefix, from, to }, start, limit));
    return undefined;
  }

  private *keyLines(range: KeyRange, start: Position | undefined, limit: number): Generator<void> {
    const { output, store } = this.context;
    const scan = store.ranges.scan(range, start, limit);
    let step = scan.next();
    for (; !step.done; step = scan.next()) yield output.appendText(step.value.map(keyLine).join(""));
    output.appendText(
      step.value === undefined ? "END\r\n" : `NEXT ${encodeCursor(step.value, store.ranges.isOrdered)}\r\n`,
    );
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

function keyLine(key: Buffer): string {
  const text = key.toString("latin1");
  return isPlainKey(text) ? `KEY ${text}\r\n` : `KEY ${key.toString("base64")} b\r\n`;
}

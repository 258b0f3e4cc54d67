import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { type Bytes, Slice } from "../../pmem/bytes.js";
import type { Offset } from "../../pmem/units.js";
import type { Item } from "../../store/item.js";
import type { ItemSink } from "../../store/reader.js";
import type { Store } from "../../store/store.js";
import type { Output } from "../output.js";
import { Phase, type Session } from "../session.js";
import { Command } from "./commands.js";
import { Char, delimiterFrom, type Line, NOT_AN_EXPTIME, tokenEnd } from "./line.js";
import { Reply } from "./replies.js";

/**
 * `get`, `gets`, `gat` and `gats`. The whole line is at hand and valid before the first key is answered. The keys then
 * go one to a step, so that the session can pause between any two and the reply never has to fit in memory.
 */
export class Retrieval implements ItemSink {
  private readonly key: Slice = new Slice();
  private showsCas: boolean = false;
  private replyStart: Offset = 0;

  constructor(
    private readonly store: Store,
    private readonly output: Output,
  ) {}

  /** Returns the position of the first byte that is left to do. */
  begin(session: Session, command: Command, line: Line): Offset {
    session.showsCas = command === Command.gets || command === Command.gats;
    session.touches = command === Command.gat || command === Command.gats;
    const firstKey = session.touches ? 2 : 1;
    if (line.count <= firstKey || line.longestToken > KEY_MAX_BYTES) return this.finish(Reply.badFormat, line.end);
    if (session.touches) {
      const exptime = line.exptime(1);
      if (exptime === NOT_AN_EXPTIME) return this.finish(Reply.badExptime, line.end);
      session.exptime = exptime;
    }
    if (line.count > firstKey + 1) {
      session.phase = Phase.keys;
      return line.start(firstKey);
    }
    this.answer(session, line.slice(firstKey, this.key));
    return this.finish(Reply.end, line.end);
  }

  nextKey(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const delimiter = delimiterFrom(input, start, limit);
    const end = tokenEnd(input.u8, start, delimiter);
    if (end > start) this.answer(session, this.key.point(input, start, end - start));
    if (input.u8[delimiter] !== Char.lineFeed) return delimiter + 1;
    session.phase = Phase.command;
    return this.finish(Reply.end, delimiter + 1);
  }

  accept(item: Item): void {
    const output = this.output;
    this.replyStart = output.end;
    output.append(Reply.value);
    output.append(this.key);
    output.appendField(item.clientFlags);
    output.appendField(item.value.length);
    if (this.showsCas) output.appendField(item.serial);
    output.endLine();
    output.append(item.value);
    output.endLine();
  }

  retract(): void {
    this.output.end = this.replyStart;
  }

  private answer(session: Session, key: Slice): void {
    this.showsCas = session.showsCas;
    if (session.touches) this.store.touch(key, session.exptime, this);
    else this.store.get(key, this);
  }

  private finish(reply: Slice, next: Offset): Offset {
    this.output.append(reply);
    return next;
  }
}

/**
 * `get`, `gets`, `gat` and `gats`. The whole line has arrived and is valid before the first key is answered. The keys
 * then run in batches, and the session can pause between any two, so that the reply never has to fit in memory.
 */
import type { Bytes, Slice } from "../../base/bytes.js";
import type { Offset } from "../../base/units.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { PrefixEvent } from "../../metrics/prefix-counts.js";
import type { Item } from "../../store/item/item.js";
import { KeyBatch } from "../../store/read/prefetcher.js";
import type { ItemSink } from "../../store/read/reader.js";
import { Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import type { Output } from "../output.js";
import { Phase, type Session } from "../session.js";
import type { Context, Turn } from "../turn.js";
import { Command } from "./commands.js";
import { Char, delimiterFrom, type Line, NOT_AN_EXPTIME, skipSpaces, tokenEnd } from "./line.js";
import { Reply } from "./replies.js";

export class Retrieval implements ItemSink {
  private readonly store: Store;
  private readonly output: Output;
  private readonly turn: Turn;
  private readonly request: Request = new Request();
  private readonly batch: KeyBatch = new KeyBatch();
  private showsCas: boolean = false;
  private replyStart: Offset = 0;

  constructor({ store, output, turn }: Context) {
    this.store = store;
    this.output = output;
    this.turn = turn;
    this.request.touches = true;
  }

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
    const key = line.slice(firstKey, this.request.key);
    if (this.turn.defers(session, key)) return line.begin;
    this.answer(session, key);
    return this.finish(Reply.end, line.end);
  }

  /** Answers a batch of keys, or fewer if the turn ends. */
  nextKeys(session: Session, input: Bytes, start: Offset, limit: Offset): Offset {
    const batch = this.batch;
    let at = start;
    let isLast = false;
    for (batch.clear(); !isLast && !batch.isFull; ) {
      at = skipSpaces(input.u8, at, limit);
      const delimiter = delimiterFrom(input, at, limit);
      const end = tokenEnd(input.u8, at, delimiter);
      if (end > at) batch.next().point(input, at, end - at);
      isLast = input.u8[delimiter] === Char.lineFeed;
      at = delimiter + 1;
    }
    this.store.prefetch(batch);
    for (let nth = 0; nth < batch.count; nth++) {
      const key = batch.keys[nth];
      if ((nth > 0 && this.output.end >= this.turn.replyLimit) || this.turn.defers(session, key)) return key.start;
      this.answer(session, key);
    }
    if (!isLast) return at;
    session.phase = Phase.command;
    return this.finish(Reply.end, at);
  }

  accept(item: Item): void {
    const output = this.output;
    this.replyStart = output.end;
    output.append(Reply.value);
    output.append(item.key);
    output.appendField(item.clientFlags);
    output.appendField(item.value.length);
    if (this.showsCas) output.appendField(this.store.casIdOf(item));
    output.endLine();
    output.append(item.value);
    output.endLine();
  }

  retract(): void {
    this.output.end = this.replyStart;
  }

  private answer(session: Session, key: Slice): void {
    this.showsCas = session.showsCas;
    const isHit = session.touches ? this.getAndTouch(session, key) : this.store.get(key, this);
    this.store.counters.prefixes.note(key, isHit ? PrefixEvent.hit : PrefixEvent.miss);
  }

  private getAndTouch(session: Session, key: Slice): boolean {
    this.request.key.point(key.bytes, key.start, key.length);
    this.request.exptime = session.exptime;
    return this.store.fetch(this.request, this);
  }

  private finish(reply: Slice, next: Offset): Offset {
    this.output.append(reply);
    return next;
  }
}

/** The meta commands: `mg`, `ms`, `md`, `ma`, `me` and `mn`. The `q` flag hides the usual reply, but never an error. */
import { Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import type { Offset } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import { PrefixEvent } from "../../metrics/prefix-counts.js";
import { type Item, type ItemSummary, NEVER, State } from "../../store/item/item.js";
import type { ItemSink } from "../../store/read/reader.js";
import { Mode, Outcome, type Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import { Arrival, Intake, inlineLengthOf } from "../intake.js";
import type { Output } from "../output.js";
import type { Session } from "../session.js";
import { Command } from "../text/commands.js";
import { describeUse } from "../text/dumps.js";
import { Line } from "../text/line.js";
import { lineOf, Reply } from "../text/replies.js";
import { announcedLength, isTerminated, refusalOf, Terminator } from "../text/value.js";
import { type Context, Steps } from "../turn.js";
import { Flag, Flags, NO_MODE } from "./flags.js";
import { Answers, ReplyFlags } from "./reply-flags.js";

/** A reply's two letters. */
const enum Code {
  value = 0x5641, // VA
  header = 0x4844, // HD
  miss = 0x454e, // EN
  notFound = 0x4e46, // NF
  notStored = 0x4e53, // NS
  exists = 0x4558, // EX
}

/** Flags that a reply can have without the request asking for them. */
const enum Notice {
  won = 0x57, // W
  stale = 0x58, // X
  lost = 0x5a, // Z
}

const byLetter = <Value>(table: Record<string, Value>): Map<number, Value> =>
  new Map(Object.entries(table).map(([letter, value]): [number, Value] => [letter.charCodeAt(0), value]));

const SET_MODES: Map<number, Mode> = byLetter({
  S: Mode.set,
  E: Mode.add,
  R: Mode.replace,
  A: Mode.append,
  P: Mode.prepend,
});
const INCREASES: Map<number, boolean> = byLetter({ I: true, "+": true, D: false, "-": false });

const NO_OP: Slice = lineOf("MN");
const BAD_SET_MODE: Slice = lineOf("CLIENT_ERROR invalid mode for ms M token");
const BAD_ARITHMETIC_MODE: Slice = lineOf("CLIENT_ERROR invalid mode for ma M token");
const NO_MEMORY_TO_CREATE: Slice = lineOf("SERVER_ERROR Out of memory allocating new item");

export class MetaCommands implements ItemSink {
  private readonly flags: Flags = new Flags();
  private readonly request: Request = this.flags.request;
  private readonly store: Store;
  private readonly output: Output;
  private readonly replyFlags: ReplyFlags;
  private readonly intake: Intake;
  private line: Line = new Line();
  private replyStart: Offset = 0;

  constructor(private readonly context: Context) {
    this.store = context.store;
    this.output = context.output;
    this.replyFlags = new ReplyFlags(context, this.flags);
    this.intake = new Intake(context.store);
  }

  /** Returns the position after the request, or its start if it has to wait. */
  run(session: Session, line: Line, limit: Offset): Offset {
    const { command } = line;
    this.line = line;
    if (command === Command.metaNoOp) return this.finish(NO_OP, line.end);
    if (command === Command.metaSet) return this.set(session, line, limit);
    const fault = this.flags.parse(line);
    if (fault !== undefined) return this.finish(fault, line.end);
    if (command === Command.metaGet) return this.get(session, line);
    if (command === Command.metaDelete) this.delete();
    else if (command === Command.metaArithmetic) this.adjust();
    else this.debug();
    return line.end;
  }

  accept(item: Item): void {
    const { output, request } = this;
    const showsValue = this.flags.has(Flag.value) && !(request.casId > 0 && request.casId === this.store.casIdOf(item));
    this.replyStart = output.end;
    this.beginReply(showsValue, item, Answers.get);
    if ((item.state & State.claimed) !== 0 && !request.hasWon) output.appendLetter(Notice.lost);
    if ((item.state & State.stale) !== 0) output.appendLetter(Notice.stale);
    if (request.hasWon) output.appendLetter(Notice.won);
    output.endLine();
    if (showsValue) this.appendValue(item.value);
  }

  retract(): void {
    this.output.end = this.replyStart;
  }

  private get(session: Session, line: Line): Offset {
    const { flags, request } = this;
    if (flags.has(Flag.value) && this.context.turn.defers(session, request.key)) return line.begin;
    const isHit = this.store.fetch(request, this);
    this.store.counters.prefixes.note(request.key, isHit ? PrefixEvent.hit : PrefixEvent.miss);
    if (!isHit && !flags.has(Flag.quiet)) this.reply(Code.miss, Answers.none, undefined);
    return line.end;
  }

  private set(session: Session, line: Line, limit: Offset): Offset {
    const { request } = this;
    const length = announcedLength(line);
    if (length === NOT_A_NUMBER) return this.finish(Reply.badFormat, line.end);
    const fault = this.flags.parse(line) ?? this.chooseSetMode();
    if (fault !== undefined) {
      session.skip(length + Terminator.bytes);
      return this.finish(fault, line.end);
    }
    request.value.point(line.bytes, line.end, length);
    const arrival = this.intake.admit(session, request, line.begin, Terminator.bytes, limit, true);
    if (arrival === Arrival.pending) return line.begin;
    if (arrival !== Arrival.whole) return this.finish(refusalOf(arrival), line.end);

    const end = line.end + inlineLengthOf(request) + Terminator.bytes;
    if (!isTerminated(line.bytes, end)) return this.finish(Reply.badChunk, end);
    if (request.mode === Mode.append || request.mode === Mode.prepend) this.context.turn.stepsLeft -= Steps.copy;
    const outcome = this.store.write(request);
    if (outcome === Outcome.noMemory) return this.finish(Reply.noMemoryToStore, end);
    this.conclude(outcome, Answers.set, outcome === Outcome.done ? request.stored : undefined);
    return end;
  }

  private chooseSetMode(): Slice | undefined {
    const { flags } = this;
    const mode = flags.mode === NO_MODE ? Mode.set : SET_MODES.get(flags.mode);
    if (mode === undefined) return BAD_SET_MODE;
    this.request.mode = flags.has(Flag.compareCas) && (mode === Mode.set || mode === Mode.replace) ? Mode.cas : mode;
    return undefined;
  }

  private delete(): void {
    if (this.request.invalidates) this.context.turn.stepsLeft -= Steps.copy;
    this.store.counters.prefixes.note(this.request.key, PrefixEvent.delete);
    this.conclude(this.store.remove(this.request), Answers.none, undefined);
  }

  private adjust(): void {
    const { flags, output, request, store } = this;
    const isIncrease = flags.mode === NO_MODE || INCREASES.get(flags.mode);
    if (isIncrease === undefined) {
      output.append(BAD_ARITHMETIC_MODE);
      return;
    }
    request.isIncrease = isIncrease;
    const outcome = store.adjust(request);
    if (outcome === Outcome.notANumber) output.append(Reply.notANumber);
    else if (outcome === Outcome.noMemory) output.append(request.wasCreated ? NO_MEMORY_TO_CREATE : Reply.noMemory);
    else if (outcome !== Outcome.done) this.conclude(outcome, Answers.none, undefined);
    else if (!flags.has(Flag.quiet)) {
      this.beginReply(flags.has(Flag.value), request.stored, Answers.arithmetic);
      output.endLine();
      if (flags.has(Flag.value)) this.appendValue(request.stored.head);
    }
  }

  private debug(): void {
    const { context, store, output } = this;
    store.counters.add(Counter.metaDebugs, 1);
    const isHit = store.peek(this.request.key, (item) => {
      const ttl = item.expiry === NEVER ? -1 : item.expiry - store.now;
      const idle = store.scanner.idleSeconds(item, context.host.facts.startedAt);
      const key = this.line.slice(1, new Slice());
      output.appendText(`ME ${key} exp=${ttl} la=${idle} ${describeUse(context, item)}\r\n`);
    });
    if (!isHit) output.append(Reply.metaEnd);
  }

  private conclude(outcome: Outcome, answers: Answers, item: ItemSummary | undefined): void {
    if (outcome === Outcome.exists) this.reply(Code.exists, answers, item);
    else if (outcome === Outcome.notFound) this.reply(Code.notFound, answers, item);
    else if (outcome === Outcome.notStored) this.reply(Code.notStored, answers, item);
    else if (!this.flags.has(Flag.quiet)) this.reply(Code.header, answers, item);
  }

  private reply(code: Code, answers: Answers, item: ItemSummary | undefined): void {
    this.output.appendPair(code);
    this.replyFlags.append(this.line, answers, item);
    this.output.endLine();
  }

  private beginReply(showsValue: boolean, item: ItemSummary, answers: Answers): void {
    this.output.appendPair(showsValue ? Code.value : Code.header);
    if (showsValue) this.output.appendField(item.valueLength);
    this.replyFlags.append(this.line, answers, item);
  }

  private appendValue(value: Slice): void {
    this.output.append(value);
    this.output.endLine();
  }

  private finish(reply: Slice, next: Offset): Offset {
    this.output.append(reply);
    return next;
  }
}

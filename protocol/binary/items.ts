/** The binary requests on one item. */
import { highWord, lowWord, parseCounter } from "../../base/decimal.js";
import type { Offset } from "../../base/units.js";
import { PrefixEvent } from "../../metrics/prefix-counts.js";
import { type Item, NO_CAS_ID } from "../../store/item/item.js";
import type { ItemSink } from "../../store/read/reader.js";
import { Mode, Outcome, Request } from "../../store/request.js";
import type { Store } from "../../store/store.js";
import { Arrival, Intake, inlineLengthOf } from "../intake.js";
import type { Output } from "../output.js";
import type { Session } from "../session.js";
import { type Context, Steps } from "../turn.js";
import { Action, isWrite, type Operation } from "./opcodes.js";
import {
  type Failure,
  NO_MEMORY_TO_ADJUST,
  NO_MEMORY_TO_CREATE,
  type Packet,
  type Responder,
  Status,
} from "./packet.js";

/** Offsets in the extras. */
const enum Extra {
  clientFlags = 0,
  writeExptime = 4,
  touchExptime = 0,
  delta = 0,
  initial = 8,
  createdExptime = 16,
}

const DO_NOT_CREATE = 0xffffffff;

export class ItemPackets implements ItemSink {
  private readonly request: Request = new Request();
  private readonly store: Store;
  private readonly output: Output;
  private readonly intake: Intake;
  private showsKey: boolean = false;
  private showsValue: boolean = false;
  private replyStart: Offset = 0;

  constructor(
    private readonly context: Context,
    private readonly respond: Responder,
  ) {
    this.store = context.store;
    this.output = context.output;
    this.intake = new Intake(context.store);
  }

  /** The packet is well formed, and all of it before the value has arrived. Returns where it stopped. */
  run(session: Session, operation: Operation, packet: Packet, limit: Offset): Offset {
    const { request } = this;
    const { action } = operation;
    request.reset().key.point(packet.bytes, packet.keyStart, packet.keyLength);
    if (action >= Action.get && action <= Action.touch) return this.fetch(session, operation, packet);
    const casId = packet.casId;
    if (casId !== 0) request.casId = casId;
    if (isWrite(action)) return this.write(session, operation, packet, limit);
    if (action === Action.delete) this.delete(operation);
    else this.adjust(operation, packet);
    return packet.valueStart;
  }

  accept(item: Item): void {
    const { output, respond, showsKey, showsValue } = this;
    this.replyStart = output.end;
    const casId = this.store.casIdOf(item);
    respond.header(Status.ok, 4, showsKey ? item.key.length : 0, showsValue ? item.value.length : 0, casId);
    respond.word(item.clientFlags);
    if (showsKey) output.append(item.key);
    if (showsValue) output.append(item.value);
  }

  retract(): void {
    this.output.end = this.replyStart;
  }

  private fetch(session: Session, { action, isQuiet }: Operation, packet: Packet): Offset {
    const { request, store } = this;
    this.showsKey = action === Action.getWithKey || action === Action.getAndTouchWithKey;
    this.showsValue = action !== Action.touch;
    if (this.showsValue && this.context.turn.defers(session, request.key)) return packet.start;
    request.touches = action >= Action.getAndTouch;
    if (request.touches) request.exptime = packet.exptime(Extra.touchExptime);
    const isHit = request.touches ? store.fetch(request, this) : store.get(request.key, this);
    if (this.showsValue) store.counters.prefixes.note(request.key, isHit ? PrefixEvent.hit : PrefixEvent.miss);
    if (isHit || isQuiet) return packet.valueStart;
    if (this.showsKey) {
      this.respond.header(Status.notFound, 0, request.key.length, 0, 0);
      this.output.append(request.key);
    } else this.respond.fail(Status.notFound);
    return packet.valueStart;
  }

  private write(session: Session, { action, isQuiet }: Operation, packet: Packet, limit: Offset): Offset {
    const { request, store, respond } = this;
    const extendsItem = action >= Action.append;
    const compares = request.casId !== NO_CAS_ID && !extendsItem && !store.hidesCas;
    request.mode = compares ? Mode.cas : (action as number as Mode);
    if (extendsItem) this.context.turn.stepsLeft -= Steps.copy;
    else {
      request.clientFlags = packet.extra32(Extra.clientFlags);
      request.exptime = packet.exptime(Extra.writeExptime);
    }
    request.value.point(packet.bytes, packet.valueStart, packet.valueLength);
    const arrival = this.intake.admit(session, request, packet.start, 0, limit, action === Action.set);
    if (arrival === Arrival.pending) return packet.start;
    if (arrival !== Arrival.whole) {
      respond.fail(arrival === Arrival.tooLarge ? Status.tooLarge : Status.noMemory);
      return packet.valueStart;
    }
    const outcome = store.write(request);
    if (outcome !== Outcome.done) respond.fail(failureOf(outcome, request.mode));
    else if (!isQuiet) respond.header(Status.ok, 0, 0, 0, store.casIdOf(request.stored));
    return packet.valueStart + inlineLengthOf(request);
  }

  private delete({ isQuiet }: Operation): void {
    this.store.counters.prefixes.note(this.request.key, PrefixEvent.delete);
    const outcome = this.store.remove(this.request);
    if (outcome !== Outcome.done) this.respond.fail(failureOf(outcome, Mode.set));
    else if (!isQuiet) this.respond.header(Status.ok, 0, 0, 0, 0);
  }

  private adjust({ action, isQuiet }: Operation, packet: Packet): void {
    const { request, store, respond } = this;
    request.isIncrease = action === Action.increment;
    request.delta = packet.extra64(Extra.delta);
    request.initial = packet.extra64(Extra.initial);
    request.createdExptime = packet.exptime(Extra.createdExptime);
    request.creates = packet.extra32(Extra.createdExptime) !== DO_NOT_CREATE;
    const outcome = store.adjust(request);
    if (outcome === Outcome.noMemory) {
      respond.fail(Status.noMemory, request.wasCreated ? NO_MEMORY_TO_CREATE : NO_MEMORY_TO_ADJUST);
    } else if (outcome !== Outcome.done) respond.fail(failureOf(outcome, Mode.set));
    else if (!isQuiet) {
      const value = parseCounter(request.stored.head);
      respond.header(Status.ok, 0, 0, 8, store.casIdOf(request.stored));
      respond.word(highWord(value));
      respond.word(lowWord(value));
    }
  }
}

function failureOf(outcome: Outcome, mode: Mode): Failure {
  if (outcome === Outcome.notANumber) return Status.notANumber;
  if (outcome === Outcome.noMemory) return Status.noMemory;
  if (outcome === Outcome.exists || mode === Mode.add) return Status.exists;
  return outcome === Outcome.notFound || mode === Mode.replace ? Status.notFound : Status.notStored;
}

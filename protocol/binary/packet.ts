/**
 * Binary packets. A request and a response have the same shape, with every number big-endian:
 *
 *   0       1        2            4               5      6        8             12       16       24
 *   │ magic │ opcode │ key length │ extras length │ type │ status │ body length │ opaque │ CAS id │ extras │ key │ value │
 */
import { Bytes, Slice } from "../../base/bytes.js";
import { highWord, lowWord, type Uint64, uint64Of } from "../../base/decimal.js";
import type { Length, Offset } from "../../base/units.js";
import type { Exptime } from "../../store/item/expiry.js";
import { exptimeOfUnsigned } from "../../store/item/expiry.js";
import type { Output } from "../output.js";

export const enum Magic {
  request = 0x80,
  response = 0x81,
}

export const enum Field {
  magic = 0,
  opcode = 1,
  keyLength = 2,
  extrasLength = 4,
  status = 6,
  bodyLength = 8,
  opaque = 12,
  casId = 16,
  body = 24,
}

export const enum Status {
  ok = 0,
  notFound = 1,
  exists = 2,
  tooLarge = 3,
  invalid = 4,
  notStored = 5,
  notANumber = 6,
  denied = 0x20,
  unknownCommand = 0x81,
  noMemory = 0x82,
}

export type Failure = Exclude<Status, Status.ok>;

/** memcached's own words. */
const MESSAGES: Record<Failure, Slice> = {
  [Status.notFound]: Slice.of("Not found"),
  [Status.exists]: Slice.of("Data exists for key."),
  [Status.tooLarge]: Slice.of("Too large."),
  [Status.invalid]: Slice.of("Invalid arguments"),
  [Status.notStored]: Slice.of("Not stored."),
  [Status.notANumber]: Slice.of("Non-numeric server-side value for incr or decr"),
  [Status.denied]: Slice.of("Auth failure."),
  [Status.unknownCommand]: Slice.of("Unknown command"),
  [Status.noMemory]: Slice.of("Out of memory allocating item"),
};
/** memcached uses these when an increment or a decrement finds no memory. */
export const NO_MEMORY_TO_ADJUST: Slice = Slice.of("Out of memory incrementing value");
export const NO_MEMORY_TO_CREATE: Slice = Slice.of("Out of memory allocating new item");

/** A view of one request's header in the input. It is reused for each request. */
export class Packet {
  bytes: Bytes = Bytes.allocate(0);
  start: Offset = 0;
  opcode: number = 0;
  keyLength: Length = 0;
  extrasLength: Length = 0;
  /** Negative if the header claims 2 GiB or more. */
  bodyLength: Length = 0;
  opaque: number = 0;

  read(bytes: Bytes, start: Offset): this {
    const view = bytes.view;
    this.bytes = bytes;
    this.start = start;
    this.opcode = view.getUint8(start + Field.opcode);
    this.keyLength = view.getUint16(start + Field.keyLength);
    this.extrasLength = view.getUint8(start + Field.extrasLength);
    this.bodyLength = view.getInt32(start + Field.bodyLength);
    this.opaque = view.getInt32(start + Field.opaque);
    return this;
  }

  get keyStart(): Offset {
    return this.start + Field.body + this.extrasLength;
  }

  get valueStart(): Offset {
    return this.keyStart + this.keyLength;
  }

  get valueLength(): Length {
    return this.bodyLength - this.extrasLength - this.keyLength;
  }

  get casId(): Uint64 {
    return this.uint64At(this.start + Field.casId);
  }

  extra32(at: Offset): number {
    return this.bytes.view.getUint32(this.start + Field.body + at);
  }

  exptime(at: Offset): Exptime {
    return exptimeOfUnsigned(this.extra32(at));
  }

  extra64(at: Offset): Uint64 {
    return this.uint64At(this.start + Field.body + at);
  }

  private uint64At(at: Offset): Uint64 {
    return uint64Of(this.bytes.view.getInt32(at), this.bytes.view.getInt32(at + 4));
  }
}

/** Writes the responses to one packet. */
export class Responder {
  private opcode: number = 0;
  private opaque: number = 0;

  constructor(private readonly output: Output) {}

  to({ opcode, opaque }: Packet): this {
    this.opcode = opcode;
    this.opaque = opaque;
    return this;
  }

  /** The caller appends the body. */
  header(status: Status, extrasLength: Length, keyLength: Length, valueLength: Length, casId: Uint64): void {
    const at = this.output.extend(Field.body);
    const view = this.output.bytes.view;
    view.setInt32(at + Field.magic, (Magic.response << 24) | (this.opcode << 16) | keyLength);
    view.setInt32(at + Field.extrasLength, (extrasLength << 24) | status);
    view.setInt32(at + Field.bodyLength, extrasLength + keyLength + valueLength);
    view.setInt32(at + Field.opaque, this.opaque);
    view.setInt32(at + Field.casId, highWord(casId));
    view.setInt32(at + Field.casId + 4, lowWord(casId));
  }

  word(value: number): void {
    const at = this.output.extend(4);
    this.output.bytes.view.setInt32(at, value | 0);
  }

  text(key: string, value: string): void {
    this.header(Status.ok, 0, key.length, value.length, 0);
    this.output.appendText(key + value);
  }

  fail(status: Failure, message: Slice = MESSAGES[status]): void {
    this.header(status, 0, 0, message.length, 0);
    this.output.append(message);
  }
}

/**
 * A dump, with every number little-endian:
 *
 *   dump      │ "STILLDMP" │ version: 32 │ frame … │ trailer │
 *   frame     │ length: 32 │ its complement: 32 │ checksum: 32 │ entry … │
 *   entry     │ key length: 8 │ traits: 8 │ client flags: 32 │ expiry: 32 │ value length: 32 │ key │ value │
 *   trailer   a frame that holds a zero byte, which no entry starts with, and the count of entries: 48
 *
 * Each checksum is seeded with the one before, so a frame that is lost, repeated or moved is noticed like any damage.
 * No trait is defined yet.
 */
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { Bytes } from "../../pmem/bytes.js";
import { checksum } from "../../pmem/checksum.js";
import { OperatorError } from "../../pmem/errors.js";
import { Size } from "../../pmem/layout.js";
import type { Length } from "../../pmem/units.js";
import type { ByteReader } from "./byte-reader.js";
import { Batch, type Batches, type Entry } from "./entry.js";

export const DUMP_MAGIC = "STILLDMP";
const DUMP_VERSION = 1;

const enum Frame {
  length = 0,
  complement = length + 4,
  checksum = complement + 4,
  body = checksum + 4,
}

const enum Field {
  keyLength = 0,
  traits = keyLength + 1,
  clientFlags = traits + 1,
  expiry = clientFlags + 4,
  valueLength = expiry + 4,
  key = valueLength + 4,
}

const COUNT_BYTES: Length = 6;
const FRAME_MAX_BYTES: Length = Size.window + 2 * Batch.bytes;

export async function* encodeDump(batches: Batches): AsyncGenerator<Buffer> {
  const version = Buffer.alloc(4);
  version.writeUInt32LE(DUMP_VERSION);
  let start: Buffer[] = [Buffer.from(DUMP_MAGIC), version];
  let sum = DUMP_VERSION;
  let count = 0;
  // Nothing is written before the source has answered, so a source that fails leaves no part of a dump.
  const sealed = (frame: Buffer): Buffer => {
    sum = sumOf(frame.subarray(Frame.body), sum);
    frame.writeInt32LE(frame.length - Frame.body, Frame.length);
    frame.writeInt32LE(~(frame.length - Frame.body), Frame.complement);
    frame.writeInt32LE(sum, Frame.checksum);
    const whole = start.length > 0 ? Buffer.concat([...start, frame]) : frame;
    start = [];
    return whole;
  };
  for await (const batch of batches) {
    count += batch.length;
    yield sealed(frameOf(batch));
  }
  const trailer = Buffer.alloc(Frame.body + 1 + COUNT_BYTES);
  trailer.writeUIntLE(count, Frame.body + 1, COUNT_BYTES);
  yield sealed(trailer);
}

/** Gives a batch only once its checksum holds. `name` is for messages. */
export async function* decodeDump(input: ByteReader, name: string): AsyncGenerator<Entry[]> {
  const damage = (what: string): OperatorError =>
    new OperatorError(`${name} ${what}`, "use a whole copy, or dump again");
  const take = async (length: Length): Promise<Buffer> => {
    const bytes = await input.take(length);
    if (bytes.length < length) throw damage("is cut off");
    return bytes;
  };
  const version = (await take(DUMP_MAGIC.length + 4)).readUInt32LE(DUMP_MAGIC.length);
  if (version !== DUMP_VERSION) {
    throw new OperatorError(
      `${name} has format ${version}, and this release reads ${DUMP_VERSION}`,
      "upgrade stillcached",
    );
  }
  for (let sum = DUMP_VERSION, count = 0; ; ) {
    const head = await take(Frame.body);
    const length = head.readInt32LE(Frame.length);
    if (length !== ~head.readInt32LE(Frame.complement) || length < 1 || length > FRAME_MAX_BYTES)
      throw damage("is damaged");
    const body = await take(length);
    sum = sumOf(body, sum);
    if (sum !== head.readInt32LE(Frame.checksum)) throw damage("fails a checksum");
    if (body[0] === 0) {
      if (length !== 1 + COUNT_BYTES || body.readUIntLE(1, COUNT_BYTES) !== count) throw damage("has lost items");
      if ((await input.peek(1)).length > 0) throw damage("goes on after its end");
      return;
    }
    const entries = entriesIn(body);
    if (entries === undefined) throw damage("is damaged");
    count += entries.length;
    yield entries;
  }
}

function frameOf(entries: readonly Entry[]): Buffer {
  const frame = Buffer.allocUnsafe(
    entries.reduce((sum: number, { key, value }) => sum + Field.key + key.length + value.length, Frame.body),
  );
  let at: number = Frame.body;
  for (const { key, value, clientFlags, expiry } of entries) {
    frame[at + Field.keyLength] = key.length;
    frame[at + Field.traits] = 0;
    frame.writeUInt32LE(clientFlags, at + Field.clientFlags);
    frame.writeUInt32LE(expiry, at + Field.expiry);
    frame.writeUInt32LE(value.length, at + Field.valueLength);
    frame.set(key, at + Field.key);
    frame.set(value, at + Field.key + key.length);
    at += Field.key + key.length + value.length;
  }
  return frame;
}

function entriesIn(body: Buffer): Entry[] | undefined {
  const entries: Entry[] = [];
  for (let at = 0; at < body.length; ) {
    const keyStart = at + Field.key;
    if (keyStart > body.length) return undefined;
    const valueStart = keyStart + body[at + Field.keyLength];
    const end = valueStart + body.readUInt32LE(at + Field.valueLength);
    if (
      end > body.length ||
      valueStart === keyStart ||
      valueStart - keyStart > KEY_MAX_BYTES ||
      body[at + Field.traits] !== 0
    )
      return undefined;
    entries.push({
      key: body.subarray(keyStart, valueStart),
      value: body.subarray(valueStart, end),
      clientFlags: body.readUInt32LE(at + Field.clientFlags),
      expiry: body.readUInt32LE(at + Field.expiry),
    });
    at = end;
  }
  return entries;
}

function sumOf(body: Buffer, seed: number): number {
  return checksum(Bytes.over(body), 0, body.length, seed);
}

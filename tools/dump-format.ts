/**
 * The file format of a dump, with every number little-endian:
 *
 *   dump      │ "STILLDMP" │ version: 32 │ frame … │ trailer │
 *   frame     │ length: 32 │ its complement: 32 │ checksum: 32 │ entry … │
 *   entry     │ key length: 8 │ dimensions: 8 │ client flags: 32 │ expiry: 32 │ value length: 32 │ key │ value │ box │
 *   box       │ least coordinates │ greatest coordinates │, a double for each dimension; with 0 dimensions, nothing
 *   trailer   a frame that holds a zero byte, which no entry starts with, and the count of entries: 48
 *
 * Each checksum is seeded with the one before, so a frame that is lost, repeated or moved is noticed like any damage.
 * All the boxes of a dump have the same dimensions.
 */

import { Bytes } from "../base/bytes.js";
import { checksum } from "../base/checksum.js";
import { OperatorError } from "../base/errors.js";
import type { Length, Offset } from "../base/units.js";
import { type Box, DIMENSIONS_MAX, dimensionsOf, isWellFormed, newBox } from "../indexes/fbr/box.js";
import { KEY_MAX_BYTES } from "../indexes/index.js";
import { Size } from "../pmem/layout.js";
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
  dimensions = keyLength + 1,
  clientFlags = dimensions + 1,
  expiry = clientFlags + 4,
  valueLength = expiry + 4,
  key = valueLength + 4,
}

const COUNT_BYTES: Length = 6;
const COORDINATE_BYTES: Length = 8;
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

/** Checks the version at once, and gives each batch only once its checksum holds. `name` is for messages. */
export async function decodeDump(input: ByteReader, name: string): Promise<Batches> {
  const version = (await takeWhole(input, DUMP_MAGIC.length + 4, name)).readUInt32LE(DUMP_MAGIC.length);
  if (version === 0) throw damageOf(name, "is damaged");
  if (version > DUMP_VERSION) {
    throw new OperatorError(
      `${name} has format ${version}, and this release reads ${DUMP_VERSION}`,
      "upgrade stillcached",
    );
  }
  return decodeFrames(input, name);
}

function damageOf(name: string, what: string): OperatorError {
  return new OperatorError(`${name} ${what}`, "use a whole copy, or dump again");
}

async function takeWhole(input: ByteReader, length: Length, name: string): Promise<Buffer> {
  const bytes = await input.take(length);
  if (bytes.length < length) throw damageOf(name, "is cut off");
  return bytes;
}

async function* decodeFrames(input: ByteReader, name: string): AsyncGenerator<Entry[]> {
  const damage = (what: string): OperatorError => damageOf(name, what);
  let firstBox: Box | undefined;
  for (let sum = DUMP_VERSION, count = 0; ; ) {
    const head = await takeWhole(input, Frame.body, name);
    const length = head.readInt32LE(Frame.length);
    if (length !== ~head.readInt32LE(Frame.complement) || length < 1 || length > FRAME_MAX_BYTES)
      throw damage("is damaged");
    const body = await takeWhole(input, length, name);
    sum = sumOf(body, sum);
    if (sum !== head.readInt32LE(Frame.checksum)) throw damage("fails a checksum");
    if (body[0] === 0) {
      if (length !== 1 + COUNT_BYTES || body.readUIntLE(1, COUNT_BYTES) !== count) throw damage("has lost items");
      if ((await input.peek(1)).length > 0) throw damage("goes on after its end");
      return;
    }
    const entries = entriesIn(body);
    if (entries === undefined) throw damage("is damaged");
    for (const { box } of entries) {
      count++;
      if (box === undefined) continue;
      firstBox ??= box;
      const flaw = flawOf(box, firstBox);
      if (flaw !== undefined) throw new OperatorError(`the box of item ${count} of ${name} ${flaw}`, "dump again");
    }
    yield entries;
  }
}

/** A valid checksum does not prove that the writer wrote a valid box, and the tree needs valid ones. */
function flawOf(box: Box, firstBox: Box): string | undefined {
  if (dimensionsOf(box) > DIMENSIONS_MAX) return `has more than ${DIMENSIONS_MAX} dimensions`;
  if (box.length !== firstBox.length) return "has other dimensions than those before it";
  return isWellFormed(box) ? undefined : "has a NaN, or a least coordinate above its greatest";
}

function bytesOf({ key, value, box }: Entry): Length {
  return Field.key + key.length + value.length + (box?.byteLength ?? 0);
}

function frameOf(entries: readonly Entry[]): Buffer {
  const frame = Buffer.allocUnsafe(entries.reduce((sum: number, entry) => sum + bytesOf(entry), Frame.body));
  let at: number = Frame.body;
  for (const { key, value, clientFlags, expiry, box } of entries) {
    frame[at + Field.keyLength] = key.length;
    frame[at + Field.dimensions] = box === undefined ? 0 : dimensionsOf(box);
    frame.writeUInt32LE(clientFlags, at + Field.clientFlags);
    frame.writeUInt32LE(expiry, at + Field.expiry);
    frame.writeUInt32LE(value.length, at + Field.valueLength);
    frame.set(key, at + Field.key);
    frame.set(value, at + Field.key + key.length);
    at += Field.key + key.length + value.length;
    if (box !== undefined) for (const coordinate of box) at = frame.writeDoubleLE(coordinate, at);
  }
  return frame;
}

function entriesIn(body: Buffer): Entry[] | undefined {
  const entries: Entry[] = [];
  for (let at = 0; at < body.length; ) {
    const keyStart = at + Field.key;
    if (keyStart > body.length) return undefined;
    const dimensions = body[at + Field.dimensions];
    const valueStart = keyStart + body[at + Field.keyLength];
    const boxStart = valueStart + body.readUInt32LE(at + Field.valueLength);
    const end = boxStart + 2 * dimensions * COORDINATE_BYTES;
    if (end > body.length || valueStart === keyStart || valueStart - keyStart > KEY_MAX_BYTES) return undefined;
    const entry: Entry = {
      key: body.subarray(keyStart, valueStart),
      value: body.subarray(valueStart, boxStart),
      clientFlags: body.readUInt32LE(at + Field.clientFlags),
      expiry: body.readUInt32LE(at + Field.expiry),
    };
    entries.push(dimensions === 0 ? entry : { ...entry, box: boxAt(body, boxStart, dimensions) });
    at = end;
  }
  return entries;
}

function boxAt(body: Buffer, start: Offset, dimensions: number): Box {
  return newBox(dimensions).map((_, nth) => body.readDoubleLE(start + nth * COORDINATE_BYTES));
}

function sumOf(body: Buffer, seed: number): number {
  return checksum(Bytes.over(body), 0, body.length, seed);
}

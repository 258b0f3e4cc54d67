/** The value that follows a storage command or an `ms`. */
import type { Bytes, Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import type { Length, Offset } from "../../base/units.js";
import { Arrival } from "../intake.js";
import { Command } from "./commands.js";
import type { Line } from "./line.js";
import { Reply } from "./replies.js";

export const enum Terminator {
  bytes = 2,
  crlf = 0x0d0a,
}

/** memcached reads no larger length. */
const ANNOUNCED_MAX_BYTES: Length = 2 ** 31 - 1 - Terminator.bytes;

/** Or NOT_A_NUMBER. */
export function announcedLength(line: Line): Length {
  const token = line.command === Command.metaSet ? 2 : 4;
  const length = line.count > token ? line.uint32(token) : NOT_A_NUMBER;
  return length > ANNOUNCED_MAX_BYTES ? NOT_A_NUMBER : length | 0;
}

/** Where the next request should start. */
export function endOfValue(line: Line): Offset {
  return line.end + announcedLength(line) + Terminator.bytes;
}

/** `end` is where the request ends. */
export function isTerminated(input: Bytes, end: Offset): boolean {
  return input.view.getUint16(end - Terminator.bytes) === Terminator.crlf;
}

export function refusalOf(arrival: Arrival): Slice {
  return arrival === Arrival.tooLarge ? Reply.tooLarge : Reply.noMemoryToStore;
}

/** Finds the key of a binary request, for prefetching. */
import type { Bytes } from "../../base/bytes.js";
import type { Offset } from "../../base/units.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { KeyBatch } from "../../store/read/prefetcher.js";
import { isOnItem, isWrite, OPERATIONS } from "./opcodes.js";
import { Field, type Packet } from "./packet.js";

/**
 * Reads the request at `start` into `packet`, and adds its key. False if it has no valid key, or the key has not
 * arrived.
 */
export function addKeyOfPacket(batch: KeyBatch, packet: Packet, input: Bytes, start: Offset, limit: Offset): boolean {
  if (start + Field.body > limit) return false;
  const operation = OPERATIONS[packet.read(input, start).opcode];
  if (operation === undefined || !isOnItem(operation.action) || packet.valueLength < 0) return false;
  if (packet.keyLength === 0 || packet.keyLength > KEY_MAX_BYTES || packet.valueStart > limit) return false;
  batch.writes ||= isWrite(operation.action);
  batch.next().point(input, packet.keyStart, packet.keyLength);
  return true;
}

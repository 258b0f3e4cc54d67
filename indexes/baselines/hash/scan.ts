/**
 * The scan of a static hash table. It goes once round the table, and starts and pauses only at a boundary
 * (`Scheme.isBoundary`). Its cursor is:
 *
 *   │ the table's order │ the next slot │ the slots that are left │
 *
 * A rehash moves every key, so a cursor from a table of another size starts again. An insertion that displaces a key may
 * put it behind the cursor, and then the scan misses it.
 */
import { NULL, type Ref } from "../../../base/units.js";
import type { Scheme } from "./scheme.js";
import type { Slot } from "./table.js";

const enum Field {
  order = 0,
  slot = order + 4,
  left = slot + 4,
  end = left + 4,
}

/** A step of a scan ends after about this many slots, even if they held few keys. */
const SLOTS_PER_PAGE = 65_536;

export function scanTable(
  scheme: Scheme,
  cursor: Uint8Array,
  limit: number,
  visit: (leaf: Ref) => void,
): Uint8Array | undefined {
  const { table, slots } = scheme;
  let [slot, left] = decode(scheme, Buffer.from(cursor)) ?? [firstBoundary(scheme), slots];
  for (let room = limit, passed = 0; left > 0; left--, passed++, slot = (slot + 1) % slots) {
    if ((room <= 0 || passed >= SLOTS_PER_PAGE) && scheme.isBoundary(slot)) return encode(table.order, slot, left);
    if (table.leafAt(slot) <= NULL) continue;
    visit(table.leafAt(slot));
    room--;
  }
  return undefined;
}

function firstBoundary(scheme: Scheme): Slot {
  for (let slot = 0; slot < scheme.slots; slot++) if (scheme.isBoundary(slot)) return slot;
  return 0;
}

function encode(order: number, slot: Slot, left: number): Buffer {
  const cursor = Buffer.alloc(Field.end);
  cursor.writeUInt32LE(order, Field.order);
  cursor.writeUInt32LE(slot, Field.slot);
  cursor.writeUInt32LE(left, Field.left);
  return cursor;
}

function decode({ table, slots }: Scheme, cursor: Buffer): [slot: Slot, left: number] | undefined {
  if (cursor.length !== Field.end || cursor.readUInt32LE(Field.order) !== table.order) return undefined;
  return [cursor.readUInt32LE(Field.slot) % slots, Math.min(cursor.readUInt32LE(Field.left), slots)];
}

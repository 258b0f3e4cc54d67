/** The binary protocol's opcodes, and the form that each request must have. */
import type { Length } from "../../base/units.js";
import { Mode } from "../../store/request.js";
import type { Packet } from "./packet.js";

/** The order matters: first the writes, which equal their `Mode`, then the other actions on an item. */
export const enum Action {
  set = Mode.set,
  add = Mode.add,
  replace = Mode.replace,
  append = Mode.append,
  prepend = Mode.prepend,
  get,
  getWithKey,
  getAndTouch,
  getAndTouchWithKey,
  touch,
  delete,
  increment,
  decrement,
  flush,
  noOp,
  version,
  quit,
  stat,
  saslList,
  saslStart,
  saslStep,
}

/** What an opcode does, and what its request must look like. */
export interface Operation {
  readonly action: Action;
  /** It leaves out the usual response: a miss if it retrieves, and otherwise success. */
  readonly isQuiet: boolean;
  readonly extrasLength: Length;
}

const TABLE: readonly (readonly [action: Action, extrasLength: Length, opcode: number, quietOpcode?: number])[] = [
  [Action.get, 0, 0x00, 0x09],
  [Action.set, 8, 0x01, 0x11],
  [Action.add, 8, 0x02, 0x12],
  [Action.replace, 8, 0x03, 0x13],
  [Action.delete, 0, 0x04, 0x14],
  [Action.increment, 20, 0x05, 0x15],
  [Action.decrement, 20, 0x06, 0x16],
  [Action.quit, 0, 0x07, 0x17],
  [Action.flush, 4, 0x08, 0x18],
  [Action.noOp, 0, 0x0a],
  [Action.version, 0, 0x0b],
  [Action.getWithKey, 0, 0x0c, 0x0d],
  [Action.append, 0, 0x0e, 0x19],
  [Action.prepend, 0, 0x0f, 0x1a],
  [Action.stat, 0, 0x10],
  [Action.touch, 4, 0x1c],
  [Action.getAndTouch, 4, 0x1d, 0x1e],
  [Action.saslList, 0, 0x20],
  [Action.saslStart, 0, 0x21],
  [Action.saslStep, 0, 0x22],
  [Action.getAndTouchWithKey, 4, 0x23, 0x24],
];

export const OPERATIONS: readonly (Operation | undefined)[] = Array.from({ length: 256 }, (_, opcode) => {
  const row = TABLE.find(([, , loud, quiet]) => opcode === loud || opcode === quiet);
  return row && { action: row[0], isQuiet: opcode === row[3], extrasLength: row[1] };
});

export function isWrite(action: Action): boolean {
  return action <= Action.prepend;
}

export function isOnItem(action: Action): boolean {
  return action <= Action.decrement;
}

export function isSasl(action: Action): boolean {
  return action >= Action.saslList;
}

export function isWellFormed({ action, extrasLength }: Operation, packet: Packet): boolean {
  const hasValue = isWrite(action) || action >= Action.saslStart;
  const needsKey = isOnItem(action) || hasValue;
  if (packet.extrasLength !== extrasLength && !(action === Action.flush && packet.extrasLength === 0)) return false;
  if (!hasValue && packet.valueLength > 0) return false;
  return action === Action.stat || needsKey === packet.keyLength > 0;
}

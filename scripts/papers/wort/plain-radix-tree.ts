/**
 * WORT's tree without path compression, in ordinary memory, for keys of 8 bytes. Every key has a node at each of its
 * 16 chunks. A node is 16 slots of 4 bytes: the numbers of its children or, at the last level, values + 1.
 */

import type { Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import type { Length } from "../../../base/units.js";
import { chunkAt } from "../../../indexes/wort/node.js";
import { KEY_BYTES } from "../harness/keys.js";
import type { Tree } from "./operations.js";

const enum Node {
  slots = 16,
  bytes = 4 * slots,
}

const LEVELS: number = 2 * KEY_BYTES;
/** The nodes of a level are numbered from 1, and 0 is an empty slot. */
const ROOT = 1;

/** No level has more nodes than there are keys, or prefixes. */
function nodesAtMost(keys: number): number[] {
  return Array.from({ length: LEVELS }, (_, level) => Math.min(keys, Node.slots ** level));
}

export class PlainRadixTree implements Tree {
  /** One array for each level, because a single array would be larger than V8 allows. */
  private readonly slots: readonly Int32Array[];
  private readonly nodeCounts: Int32Array = new Int32Array(LEVELS);

  constructor(keysMax: number) {
    this.slots = nodesAtMost(keysMax).map((nodes) => new Int32Array(nodes * Node.slots));
    this.nodeCounts[0] = 1;
  }

  static bytesMax(keys: number): Length {
    return sum(nodesAtMost(keys)) * Node.bytes;
  }

  get indexBytes(): Length {
    return sum([...this.nodeCounts]) * Node.bytes;
  }

  insert(key: Slice, value: number): void {
    let node = ROOT;
    for (let level = 0; level < LEVELS; level++) {
      const slot = slotOf(node, key, level);
      this.slots[level][slot] ||= level === LEVELS - 1 ? value + 1 : ++this.nodeCounts[level + 1];
      node = this.slots[level][slot];
    }
  }

  expectFound(key: Slice, value: number): void {
    let node = ROOT;
    for (let level = 0; level < LEVELS; level++) node = this.slots[level][slotOf(node, key, level)];
    invariant(node === value + 1, "a search gave the wrong answer");
  }
}

function slotOf(node: number, key: Slice, level: number): number {
  return (node - 1) * Node.slots + chunkAt(key, level);
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number);
}

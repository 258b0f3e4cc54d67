/** An index as a client sees it that reaches the pool without the server's processor. */
import type { Bytes, Slice } from "../pmem/bytes.js";
import type { Length, Offset, Ref } from "../pmem/units.js";

/** One-sided reads of the pool. A writer may be at work meanwhile, so what they give can be torn. */
export interface ReadVerbs {
  /** One round trip. The length is a multiple of four. */
  read(block: Ref, at: Offset, length: Length, into: Bytes, intoAt: Offset): void;
  /** A word that travels with the verb before or after it, in order, and so costs no round trip of its own. */
  peek(block: Ref, at: Offset): number;
  /** Travels as `peek` does, and changes whenever a node is freed. */
  nodeVersion(): number;
}

/** The leaves of one node, in no order. Of the keys from the cursor up to `end` they are all, and there may be others. */
export interface NodeOfLeaves {
  readonly leaves: readonly Ref[];
  readonly end: Buffer | undefined;
}

/** Each of these may throw beside a writer, as `Index.find` may. */
export interface RemoteIndex {
  find(key: Slice): Ref;
  /** The node to lock for a write of the key. */
  nodeFor(key: Slice): Ref;
  nodeFrom(cursor: Buffer): NodeOfLeaves;
}

/** A search that finds its node changed starts again, this many times. */
export const SEARCHES_MAX = 16;

export function tooBusy(): Error {
  return new Error("a node kept changing while it was read");
}

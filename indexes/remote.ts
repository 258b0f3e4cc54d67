/** The interfaces through which a client reads an index directly from the pool, with no work by the server. */
import type { Bytes, Slice } from "../base/bytes.js";
import type { Length, Offset, Ref } from "../base/units.js";

/** Reads of the pool in the style of one-sided RDMA. A writer may run at the same time, so the results can be torn. */
export interface ReadVerbs {
  /** One round trip. The length is a multiple of four. */
  read(block: Ref, at: Offset, length: Length, into: Bytes, intoAt: Offset): void;
  /**
   * Reads one word. It is sent together with the read before or after it, in order, so it costs no round trip of its
   * own.
   */
  peek(block: Ref, at: Offset): number;
  /** Changes whenever a node is freed. Like `peek`, it costs no round trip. */
  nodeVersion(): number;
}

/** The leaves of one node, in no order. They include every key from the cursor up to `end`, and may include others. */
export interface NodeOfLeaves {
  readonly leaves: readonly Ref[];
  readonly end: Buffer | undefined;
}

/** Each method may throw while a writer runs, as `Index.find` may. */
export interface RemoteIndex {
  find(key: Slice): Ref;
  /** The node to lock for a write of the key. */
  nodeFor(key: Slice): Ref;
  nodeFrom(cursor: Buffer): NodeOfLeaves;
}

/** A search that finds its node changed starts again, at most this many times. */
export const SEARCHES_MAX = 16;

export function tooBusy(): Error {
  return new Error("a node kept changing while it was read");
}

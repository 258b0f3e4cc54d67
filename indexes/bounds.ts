/**
 * Checks that keep an index safe in a damaged pool. Nodes have no checksum, so an index must cope with any bytes in
 * them. It keeps to three rules, and throws `DamagedPoolError` where the bytes would make it break one:
 *
 * - Every loop and recursion has a limit that does not depend on the contents of nodes.
 * - A scan's cursor only moves forward, so that the caller's loop ends too.
 * - A writer stores only into a block that it knows to be a node. Otherwise it could change an item that was verified.
 */
import { expectIntact } from "../base/errors.js";
import type { Length, Ref } from "../base/units.js";
import type { Heap } from "../pmem/heap/heap.js";
import type { SizeClass } from "../pmem/heap/size-classes.js";
import { Size } from "../pmem/layout.js";

/** The most splits or merges for one key. No index needs more than two for each of 32 levels. */
export const RESHAPES_MAX = 128;

/** Limits a loop that splits or merges nodes until a key has a place. */
export function expectFewReshapes(reshapes: number): void {
  expectIntact(reshapes < RESHAPES_MAX, "no change to an index makes a place for a new key");
}

/** Limits how many nodes a walk visits. A cycle, or a node with several parents, could otherwise make it endless. */
export class Budget {
  constructor(private nodesLeft: number) {}

  spend(): void {
    expectIntact(this.nodesLeft-- > 0, "a walk through an index does not end");
  }
}

/** The most blocks of this class that fit in the pool. It uses no stored count, which could be damaged. */
export function blocksMax({ geometry }: Heap, sizeClass: SizeClass): number {
  return Math.ceil(geometry.poolBytes / sizeClass.blockBytes);
}

/** Checks that a step of a scan has moved the cursor forward, and returns `next`. */
export function expectAdvanced(
  cursor: Uint8Array,
  limit: number,
  next: Uint8Array | undefined,
): Uint8Array | undefined {
  expectIntact(
    next === undefined || limit === 0 || Buffer.compare(next, cursor) > 0,
    "an index has its keys out of order",
  );
  return next;
}

export function expectNode({ metadata }: Heap, sizeClass: SizeClass, node: Ref): void {
  expectIntact(metadata.hasBlockAt(sizeClass, node), "an index leads to a block that is no such node");
}

/** Like `expectNode`, for a node that has a span to itself. Returns its size. */
export function largeNodeBytes({ metadata, geometry, classes }: Heap, node: Ref): Length {
  const span = geometry.pageOf(node);
  const isSpan = span >= geometry.firstHeapPage && span < geometry.pageCount && geometry.refAt(span, 0) === node;
  const isNode = isSpan && metadata.holds(classes.largeNode, span, 0);
  expectIntact(
    isNode && span + metadata.pagesIn(span) <= geometry.pageCount,
    "an index leads to a span that is no such node",
  );
  return metadata.pagesIn(span) * Size.page;
}

/**
 * Finishes the one operation that a crash may have interrupted. It also makes the error that refuses a damaged pool.
 */

import { OperatorError, quote } from "../../base/errors.js";
import { BASE, NULL, type Ref } from "../../base/units.js";
import type { IndexKind } from "../../indexes/index.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { type Geometry, Region, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { heapOver } from "../boxes/kind.js";
import { Field } from "../item/layout.js";
import { Root } from "../item/root.js";
import { privateWords } from "../sync/shared-words.js";
import { Versions } from "../sync/versions.js";

export const SALVAGE_REMEDY = "stillcached salvage copies the intact items to a new pool";
export const DAMAGE_REMEDY: string = `stillcached check tells more, and ${SALVAGE_REMEDY}`;

export function refusalOf(path: string, damage: Error, remedy: string = DAMAGE_REMEDY): OperatorError {
  return new OperatorError(`the pool ${quote(path)} is damaged: ${damage.message}`, remedy);
}

/** A heap for a pool that nobody else is using. */
export function privateHeap(medium: Medium, geometry: Geometry, indexKind: IndexKind): Heap {
  return heapOver(medium, geometry, indexKind, new Versions(privateWords()));
}

export function recoverStore(heap: Heap, indexKind: IndexKind): void {
  // A killed process may have committed a word here and not flushed it. The heap's recovery has the fence.
  heap.medium.flush(BASE, Region.storeRoot, Size.line);
  flushLastChangedItem(heap);
  heap.recover();
  indexKind.recover?.(heap);
  raiseCopy(heap.medium, Root.serialCeiling, Root.serialCeilingCopy);
  raiseCopy(heap.medium, Root.flushMark, Root.flushMarkCopy);
}

/** Otherwise a client could see a killed `touch` or claim, and a power failure could still undo it. */
function flushLastChangedItem({ medium, geometry }: Heap): void {
  const item = medium.loadFixed(Root.lastChangedInPlace) as Ref;
  if (item > NULL && geometry.pageOf(item) < geometry.pageCount) medium.flush(item, 0, Field.key);
}

/**
 * Release 0.1.0 and the tools write no copies. A copy that is above its original is left as it is, so that the check
 * reports the damage.
 */
function raiseCopy(medium: Medium, original: Root, copy: Root): void {
  const count = medium.loadDouble(BASE, original);
  if (count > medium.loadDouble(BASE, copy)) medium.storeDouble(BASE, copy, count);
}

/** Reserves blocks for large values that have not arrived yet, and takes back those that were not used. */

import { invariant } from "../../base/errors.js";
import type { Heap } from "../../pmem/heap/heap.js";
import type { WriteLock } from "../changes/write-lock.js";
import { NEVER, State } from "../item/item.js";
import { itemBytes } from "../item/item-builder.js";
import { ReservedBlock } from "../item/reserved-block.js";
import { Mode, type Request } from "../request.js";
import type { Space } from "../space/space.js";

export class BlockReserver {
  constructor(
    private readonly heap: Heap,
    private readonly space: Space,
    private readonly lock: WriteLock,
  ) {}

  /** Only the length of the request's value is read. It may evict. Undefined if the write is not of that kind, or there is no room: its value then needs a buffer. */
  reserve({ mode, key, value, clientFlags, newCasId, stored }: Request): ReservedBlock | undefined {
    const { heap } = this;
    const bytes = itemBytes(key.length, value.length, clientFlags, newCasId);
    const sizeClass = heap.classes.forLeaf(bytes);
    if (!sizeClass.isLarge || mode === Mode.append || mode === Mode.prepend) return undefined;
    this.lock.acquire();
    const hasRoom =
      heap.held.canAdd(sizeClass.pagesFor(bytes), heap.geometry.heapPages) &&
      (heap.reserve(sizeClass, bytes) || this.space.makeRoom({ sizeClass, bytes, count: 1 }, undefined));
    const span = hasRoom ? heap.hold() : undefined;
    this.lock.release();
    if (span === undefined) return undefined;
    const fields = stored.begin(clientFlags, NEVER, newCasId, State.fresh);
    return new ReservedBlock(heap.medium, span, heap.metadata.blockAt(sizeClass, span, 0), key, fields, value.length);
  }

  /** It does nothing if the block has become an item's. */
  release(reserved: ReservedBlock): void {
    if (!reserved.isHeld) return;
    this.lock.acquire();
    invariant(this.heap.held.has(reserved.span), "a reserved block is not held");
    this.heap.releaseHeld(reserved.span);
    this.lock.release();
    reserved.isHeld = false;
  }
}

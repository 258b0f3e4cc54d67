/** Checks a pool for damage: in full, or only the parts that take constant time. */
import { expectIntact } from "../../base/errors.js";
import type { Track } from "../../base/progress.js";
import { BASE } from "../../base/units.js";
import type { IndexKind, Shape } from "../../indexes/index.js";
import { HeapAudit } from "../../pmem/heap/audit.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { usageOf } from "../../pmem/heap/usage.js";
import type { Medium } from "../../pmem/medium.js";
import { type BoxShape, checkBoxes, checkBoxRoot } from "../boxes/check.js";
import { Item, ItemKeys, SERIAL_LIMIT } from "../item/item.js";
import { Root } from "../item/root.js";
import { serialCeiling } from "../item/serials.js";

/** Its counts include the dead items. */
export interface StoreShape {
  readonly leaves: number;
  readonly boxes: number;
  readonly index: Shape;
  readonly boxTree: BoxShape | undefined;
}

/**
 * Verifies every invariant and checksum of a recovered pool, and that no block has leaked. It only reads, and throws
 * `DamagedPoolError` at the first fault.
 */
export function checkStore(heap: Heap, indexKind: IndexKind, onItem?: () => void): StoreShape {
  const medium = heap.medium;
  const ceiling = checkRoot(heap);
  const audit = new HeapAudit(heap.metadata);
  const item = new Item(medium);
  let boxedItems = 0;
  const index = indexKind.open(heap, new ItemKeys(medium)).check({
    node: (block) => audit.claim(block, true),
    leaf: (block) => {
      const blockBytes = audit.claim(block, false);
      expectIntact(item.isIntactAt(block, blockBytes), "an item fails its checksum");
      expectIntact(item.serial < ceiling, "an item has a CAS id that was never handed out");
      if (item.box !== undefined) boxedItems++;
      onItem?.();
    },
  });
  const boxTree = checkBoxes(heap, audit, boxedItems);
  audit.finish();
  return { leaves: index.leaves, boxes: boxedItems, index, boxTree };
}

/** `checkStore`, with progress reports. */
export function checkTracked(heap: Heap, indexKind: IndexKind, track: Track): void {
  checkStore(heap, indexKind, track("checking the pool", usageOf(heap.metadata).leaves));
}

/** The part of the check that takes constant time. Returns the ceiling of the serials. */
export function checkRoot(heap: Heap): number {
  checkBoxRoot(heap);
  return checkSerials(heap.medium);
}

/**
 * Checks the words that say which items `flush_all` has killed, and which CAS ids are used. Returns the ceiling of the
 * serials.
 */
export function checkSerials(medium: Medium): number {
  const ceiling = serialCeiling(medium);
  const flushMark = medium.loadDouble(BASE, Root.flushMark);
  expectIntact(Number.isInteger(ceiling) && ceiling <= SERIAL_LIMIT, "its ceiling of CAS ids is impossible");
  expectIntact(Number.isInteger(flushMark) && flushMark >= 0 && flushMark <= ceiling, "its flush mark is impossible");
  expectIntact(medium.loadDouble(BASE, Root.serialCeilingCopy) <= ceiling, "its ceiling of CAS ids is below its copy");
  expectIntact(medium.loadDouble(BASE, Root.flushMarkCopy) <= flushMark, "its flush mark is below its copy");
  return ceiling;
}

import { Anchor } from "../indexes/fbr/anchor.js";
import type { IndexKind, Shape } from "../indexes/index.js";
import { expect } from "../pmem/errors.js";
import { HeapAudit } from "../pmem/heap/audit.js";
import type { Heap } from "../pmem/heap/heap.js";
import { BASE } from "../pmem/units.js";
import { checkBoxes } from "./boxes/check.js";
import { checkAnchor } from "./boxes/kind.js";
import { Item, ItemKeys, SERIAL_LIMIT } from "./item.js";
import { Root } from "./root.js";
import { serialCeiling } from "./serials.js";

/**
 * Verifies every invariant and checksum of a recovered pool, and that no block has leaked. It only reads, and throws
 * `DamagedPoolError` at the first fault.
 */
export function checkStore(heap: Heap, indexKind: IndexKind, onItem?: () => void): Shape {
  const medium = heap.medium;
  const ceiling = checkRoot(heap);
  const audit = new HeapAudit(heap.ledger);
  const item = new Item(medium);
  let boxedItems = 0;
  const shape = indexKind.open(heap, new ItemKeys(medium)).check({
    node: (block) => audit.claim(block, true),
    leaf: (block) => {
      const blockBytes = audit.claim(block, false);
      expect(item.isIntactAt(block, blockBytes), "an item fails its checksum");
      expect(item.serial < ceiling, "an item has a CAS id that was never handed out");
      if (item.box !== undefined) boxedItems++;
      onItem?.();
    },
  });
  const boxShape = checkBoxes(heap, audit, boxedItems);
  audit.finish();
  return { ...shape, ...boxShape };
}

/** The part of the check that takes constant time. Returns the ceiling of the serials. */
export function checkRoot(heap: Heap): number {
  const { medium } = heap;
  checkAnchor(new Anchor(heap));
  const ceiling = serialCeiling(medium);
  const flushMark = medium.loadCount(BASE, Root.flushMark);
  expect(Number.isInteger(ceiling) && ceiling <= SERIAL_LIMIT, "its ceiling of CAS ids is impossible");
  expect(Number.isInteger(flushMark) && flushMark >= 0 && flushMark <= ceiling, "its flush mark is impossible");
  return ceiling;
}

import type { Slice } from "../../pmem/bytes.js";
import type { Medium } from "../../pmem/medium.js";
import type { Offset, Ref } from "../../pmem/units.js";
import { type Child, chunkAt, leafOf, Node } from "./node.js";
import type { Path } from "./path.js";

/** Visits the leaves whose keys are not below `from`, in order, for as long as `visit` returns true. */
export function scanTree(medium: Medium, path: Path, from: Slice, visit: (leaf: Ref) => boolean): void {
  const visitAll = (child: Child): boolean =>
    child > 0 ? visitSlots(child as Ref, Node.endChild) : child === 0 || visit(leafOf(child));

  const visitSlots = (node: Ref, first: Offset): boolean => {
    for (let slot = first; slot < Node.bytes; slot += 4) if (!visitAll(medium.load32(node, slot))) return false;
    return true;
  };

  path.follow(from);
  const position = path.divergence(from);
  const start = path.levelAbove(position);
  // All keys below this slot agree at the position where `from` leaves them, so they fall on one side of it.
  const child = path.child(start);
  const isAfter = child !== 0 && chunkAt(path.keyBelow(child), position) >= chunkAt(from, position);
  let goOn = !isAfter || visitAll(child);
  for (let level = start; goOn && level > 0; level--) goOn = visitSlots(path.node(level), path.slot(level) + 4);
}

/** Estimates how large a pool must be to hold another pool's items. */
import type { Seconds } from "../../base/units.js";
import { type Length, MIB } from "../../base/units.js";
import { dimensionsOf } from "../../indexes/fbr/box.js";
import { SPLIT_MIN_SHARE } from "../../indexes/fbr/heuristics.js";
import { type SizeClass, SizeClasses } from "../../pmem/heap/size-classes.js";
import { Geometry, Limit, Size } from "../../pmem/layout.js";
import { boxClassesOf, SERVER_BOX_KIND } from "../boxes/kind.js";
import type { PoolReader } from "./pool-reader.js";

/** Extra space for gaps between runs of pages, and for an index that is growing. */
const HEADROOM = 1.05;
const HEADROOM_PAGES = 32;
/**
 * With no removals, each node of the tree of boxes but the root has at least this many entries: the smaller side of a
 * split.
 */
const BOX_ENTRIES_MIN: number = Math.floor(SPLIT_MIN_SHARE * (SERVER_BOX_KIND.capacity - 1));

/** A size that holds the live items with the index that they have now. */
export function sufficientMib(reader: PoolReader, now: Seconds): number {
  const { metadata, geometry } = reader.heap;
  const classes = new SizeClasses(1 << geometry.unitShift, []);
  const counts = new Map<SizeClass, number>();
  const boxClasses = boxClassesOf(metadata);
  const keyClasses = metadata.classes.all.filter((each) => each.holdsNodes && !boxClasses.includes(each));
  let pages = keyClasses.reduce((sum, each) => sum + metadata.pagesOf(each), 0);
  let boxClass: SizeClass | undefined;
  let boxes = 0;
  let largest: Length = 0;
  for (const { bytes, box } of reader.items(now)) {
    const sizeClass = classes.forLeaf(bytes);
    const count = counts.get(sizeClass) ?? 0;
    if (count % sizeClass.spanBlocks === 0) pages += sizeClass.pagesFor(bytes);
    counts.set(sizeClass, count + 1);
    largest = Math.max(largest, bytes);
    if (box === undefined) continue;
    boxClass = boxClasses[dimensionsOf(box) - 1];
    boxes++;
  }
  if (boxClass !== undefined) pages += boxTreePagesMax(boxes, boxClass);
  const holdsAll = ({ heapPages, itemMaxBytes }: Geometry): boolean =>
    heapPages >= HEADROOM * pages + HEADROOM_PAGES && itemMaxBytes >= largest;
  let mib = Math.max(Limit.poolMibMin, Math.floor((pages * Size.page) / MIB));
  while (mib < geometry.poolBytes / MIB && !holdsAll(new Geometry(mib * MIB))) mib++;
  return mib;
}

/**
 * Assumes the worst case. The copy inserts its boxes in another order, which can leave its nodes far emptier than now.
 */
function boxTreePagesMax(boxes: number, { spanBlocks, spanPages }: SizeClass): number {
  const nodes = 1 + boxes / (BOX_ENTRIES_MIN - 1);
  return Math.ceil(nodes / spanBlocks) * spanPages;
}

/** The sizes of block that the heap offers, and which one a given length gets. */
import { invariant } from "../../base/errors.js";
import type { Length } from "../../base/units.js";
import { Limit, roundUp, Size } from "../layout.js";

/** Blocks of one size. They are cut from *spans*: runs of pages that each belong to one class at a time. */
export class SizeClass {
  constructor(
    readonly id: number,
    /** Nodes belong to the index. All other blocks are leaves, which belong to whoever uses the index. */
    readonly holdsNodes: boolean,
    /** 0 in the classes of large blocks, each of which has a span of its own. */
    readonly blockBytes: Length,
    readonly spanPages: number,
    readonly spanBlocks: number,
  ) {}

  get isLarge(): boolean {
    return this.blockBytes === 0;
  }

  /** How long a span must be to hold a block of `bytes` in this class. */
  pagesFor(bytes: Length): number {
    return this.isLarge ? (bytes + Size.page - 1) >> Size.pageShift : this.spanPages;
  }
}

const enum ClassId {
  /** The page set of this id holds the free pages. */
  none = 0,
  largeLeaf = 1,
  largeNode = 2,
  firstNode = 3,
  firstLeaf = firstNode + 24,
}
export const NO_CLASS: number = ClassId.none;
const NODE_CLASSES_MAX: number = ClassId.firstLeaf - ClassId.firstNode;
/** In a list of node sizes, this value leaves a class id unused. */
const GAP: Length = 0;

/** Joins two lists of node sizes so that `last` gets the last class ids, whatever the length of `first`. */
export function atBothEnds(first: readonly Length[], last: readonly Length[]): Length[] {
  const gaps = Array.from({ length: NODE_CLASSES_MAX - first.length - last.length }, () => GAP);
  return [...first, ...gaps, ...last];
}

const CLASSES_PER_DOUBLING = 8;
const EVERY_UNIT_MAX_BYTES: Length = 256;
const SHARED_SPAN_MAX_BYTES: Length = 4 * Size.page;
const SPAN_PAGES_MAX = 8;
const SPAN_WASTE_MAX = 1 / 16;
const LOOKUP_SHIFT = 3;

/**
 * The classes of a pool, which are part of its format. For leaves there is a class at every unit up to 256 bytes, then
 * about eight for each doubling up to 64 KiB. Larger leaves take whole pages. Each node size has a class of its own.
 */
export class SizeClasses {
  readonly all: readonly SizeClass[];
  /** In the order of `nodeSizes`. */
  readonly nodes: readonly SizeClass[];
  readonly large: SizeClass = new SizeClass(ClassId.largeLeaf, false, 0, 0, 1);
  readonly largeNode: SizeClass = new SizeClass(ClassId.largeNode, true, 0, 0, 1);
  private readonly byId: (SizeClass | undefined)[] = Array.from({ length: Limit.sizeClasses });
  private readonly idByLeafSize: Uint8Array = new Uint8Array((SHARED_SPAN_MAX_BYTES >> LOOKUP_SHIFT) + 1);

  constructor(unitBytes: Length, nodeSizes: readonly Length[]) {
    invariant(nodeSizes.length <= NODE_CLASSES_MAX, "an index has too many sizes of node");
    this.nodes = nodeSizes.flatMap((bytes, at) =>
      bytes === GAP ? [] : makeClass(ClassId.firstNode + at, true, bytes, unitBytes),
    );
    const leaves = leafClasses(unitBytes);
    this.all = [this.large, this.largeNode, ...this.nodes, ...leaves];
    for (const sizeClass of this.all) this.byId[sizeClass.id] = sizeClass;
    invariant(this.byId.length === Limit.sizeClasses, "there are too many size classes");
    for (const { id, blockBytes } of leaves.toReversed())
      this.idByLeafSize.fill(id, 0, (blockBytes >> LOOKUP_SHIFT) + 1);
  }

  forLeaf(bytes: Length): SizeClass {
    if (bytes > SHARED_SPAN_MAX_BYTES) return this.large;
    return this.byId[this.idByLeafSize[(bytes + (1 << LOOKUP_SHIFT) - 1) >> LOOKUP_SHIFT]] as SizeClass;
  }

  withId(id: number): SizeClass | undefined {
    return this.byId[id];
  }
}

function leafClasses(unitBytes: Length): SizeClass[] {
  const classes: SizeClass[] = [];
  for (let bytes = Size.blockMin; bytes <= SHARED_SPAN_MAX_BYTES; ) {
    const sizeClass = makeClass(ClassId.firstLeaf + classes.length, false, bytes, unitBytes);
    classes.push(sizeClass);
    const step = bytes < EVERY_UNIT_MAX_BYTES ? unitBytes : 2 ** Math.floor(Math.log2(bytes)) / CLASSES_PER_DOUBLING;
    bytes = roundUp(sizeClass.blockBytes + 1, step);
  }
  return classes;
}

/** Chooses the shortest span that wastes little. For leaves, it then enlarges the blocks to use the bytes left over. */
function makeClass(id: number, holdsNodes: boolean, bytes: Length, unitBytes: Length): SizeClass {
  const least = roundUp(Math.max(bytes, Size.blockMin), unitBytes);
  const waste = (pages: number): number => ((pages * Size.page) % least) / (pages * Size.page);
  let pages = Math.ceil(least / Size.page);
  for (let longer = pages + 1; longer <= SPAN_PAGES_MAX && waste(pages) > SPAN_WASTE_MAX; longer++) {
    if (waste(longer) < waste(pages)) pages = longer;
  }
  const blocks = Math.floor((pages * Size.page) / least);
  const grown = Math.floor((pages * Size.page) / blocks / unitBytes) * unitBytes;
  return new SizeClass(id, holdsNodes, (holdsNodes ? least : grown) | 0, pages | 0, blocks | 0);
}

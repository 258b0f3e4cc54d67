/** Decides when the nodes of a B-tree split and merge. editor.ts carries the changes out. */
import { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { NULL, type Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Medium } from "../../../pmem/medium.js";
import { expectNode, RESHAPES_MAX } from "../../bounds.js";
import type { Auditor } from "../../index.js";
import { Editor } from "./editor.js";
import type { Listing } from "./listing.js";
import { levelOf, Max, Node, nextOf, rootOf, tailIn } from "./node.js";
import { OrderCheck } from "./order.js";
import type { Parts } from "./parts.js";
import { Path } from "./path.js";
import type { SearchKey } from "./search-key.js";
import { separatorKey } from "./separators.js";

/**
 * A node splits when it is full. Its full ancestors split first, so that its parent always has room. A node that is at
 * most a quarter full merges with a sibling, if that leaves a quarter free.
 *
 * This class assumes that each inner node has a block of its own. NVTree overrides the methods that depend on that.
 */
export class Reshaper {
  protected readonly heap: Heap;
  protected readonly medium: Medium;
  protected readonly hasBlockForEachNode: boolean = true;
  private readonly editor: Editor;
  private readonly listing: Listing;
  private readonly searchKey: SearchKey;
  private readonly path: Path;
  private readonly scratch: Slice = new Slice();
  private readonly innerOrder: OrderCheck;

  constructor(protected readonly parts: Parts) {
    this.heap = parts.heap;
    this.medium = parts.heap.medium;
    this.editor = new Editor(parts);
    this.listing = parts.newListing();
    this.innerOrder = new OrderCheck(parts.heap, parts.innerNodes, this.listing);
    this.searchKey = parts.newSearchKey();
    this.path = new Path(this.medium, parts.innerNodes);
  }

  /**
   * Takes one step to make room in the path's leaf node, which is full or missing. If it needs more blocks for that,
   * it returns which.
   */
  makeRoom(path: Path): Shortage | undefined {
    const { leafNodes, innerNodes } = this.parts;
    const node = path.node(0);
    if (rootOf(this.medium) !== NULL) this.verifyPath(path);
    if (node === NULL || this.leavesQuarterFree(leafNodes.size(node), 0)) return this.createOrCompactLeafNode(path);
    let level = 0;
    while (level < path.height && innerNodes.room(path.node(level + 1)) === 0) level++;
    return level === 0 && path.height > 0 ? this.splitLeafNode(path) : this.resizeInnerNodes(path, level);
  }

  /**
   * Merges the sparse nodes on the path of a key that was just removed from `leafNode`. It never fails for lack of
   * room.
   */
  mergeAfterRemoval(leafNode: Ref, searchKey: SearchKey): void {
    const { path } = this;
    if (!this.isSparse(leafNode, 0)) return;
    for (let merges = 0; merges < RESHAPES_MAX; merges++) {
      path.follow(searchKey);
      this.verifyPath(path);
      if (!this.mergeAlong(path)) break;
    }
    this.lowerRoot();
  }

  relocate(block: Ref): void {
    const { parts, searchKey, path } = this;
    if (parts.separators.classes.includes(this.heap.classOfBlock(block))) {
      const key = separatorKey(this.medium, block, this.scratch);
      expectIntact(
        tailIn(this.medium, path.follow(searchKey.setKey(key)), Node.bound) === block,
        "a separator is unreachable",
      );
      this.verifyPath(path);
      this.editor.copySeparator(path, key);
      return;
    }
    const level = levelOf(this.medium, block);
    path.follow(searchKey.setToEntry(block, level === 0 ? Node.bound : parts.innerNodes.entryAt(block, 0)));
    expectIntact(path.node(level) === block, "a node is taken but unreachable");
    this.verifyPath(path);
    this.editor.replaceWithCopy(path, level);
  }

  /**
   * Checks that the block is a node of this level, with no more entries than fit. A writer must call this before it
   * changes or frees a node.
   */
  verify(node: Ref, level: number): void {
    const format = this.parts.formatAt(level);
    if (level === 0 || this.hasBlockForEachNode) expectNode(this.heap, format.sizeClass, node);
    const room = format.room(node);
    const isPossible = room >= 0 && room <= format.capacity - (level === 0 ? 0 : 1);
    expectIntact(isPossible && levelOf(this.medium, node) === level, "a node has an impossible size or level");
    if (level > 0) this.innerOrder.verify(node);
  }

  auditInnerNode(node: Ref, auditor: Auditor): void {
    auditor.node(node);
    expectIntact(this.heap.classOfBlock(node) === this.parts.innerNodes.sizeClass, "an inner node has the wrong size");
  }

  /** Splits the path's inner node of this level, whose parent has room; or gives the root a parent. */
  protected resizeInnerNodes(path: Path, level: number): Shortage | undefined {
    const shortage = this.request(this.parts.innerNodes.sizeClass, 1);
    if (shortage !== undefined) return shortage;
    if (level === path.height) this.editor.addRoot(path);
    else this.editor.splitInnerNode(path, level);
    return undefined;
  }

  /** Frees an inner node, as part of the next operation, which unlinks it. */
  protected release(node: Ref): void {
    this.heap.free(node);
  }

  /**
   * Lists the node, and checks its keys against its bounds. A damaged bound hides keys. If clients have set those
   * keys again, a split or a merge could bring their old items back.
   */
  private listWithinBounds(leafNode: Ref): void {
    const { listing, searchKey } = this;
    this.parts.leafNodes.list(leafNode, listing);
    const { entries, count } = listing;
    if (count === 0) return;
    const next = nextOf(this.medium, leafNode);
    const isAboveBound = searchKey.setToEntry(leafNode, entries[0]).compare(leafNode, Node.bound) >= 0;
    const isBelowNext =
      next === NULL || searchKey.setToEntry(leafNode, entries[count - 1]).compare(next, Node.bound) < 0;
    expectIntact(isAboveBound && isBelowNext, "a leaf node has a key outside its bounds");
  }

  private verifyPath(path: Path): void {
    for (let level = 0; level <= path.height; level++) this.verify(path.node(level), level);
  }

  /** Creates the first leaf node, or replaces a full one by a copy without its cleared entries. */
  private createOrCompactLeafNode(path: Path): Shortage | undefined {
    const shortage = this.request(this.parts.leafNodes.sizeClass, 1);
    if (shortage !== undefined) return shortage;
    if (path.node(0) === NULL) this.editor.createFirstLeafNode();
    else this.editor.replaceWithCopy(path, 0);
    return undefined;
  }

  private splitLeafNode(path: Path): Shortage | undefined {
    const { listing, searchKey } = this;
    const { leafNodes, separators } = this.parts;
    this.listWithinBounds(path.node(0));
    const { node, entries, count } = listing;
    expectIntact(count >= 2, "a node uses slots that it does not have");
    const length = searchKey.setToEntry(node, entries[count >> 1]).lengthAbove(node, entries[(count >> 1) - 1]);
    const shortage =
      this.request(leafNodes.sizeClass, leafNodes.trim === undefined ? 2 : 1) ??
      (length > Max.headBytes ? separators.request(length) : undefined);
    if (shortage === undefined) this.editor.splitLeafNode(path, listing, searchKey, length);
    return shortage;
  }

  /** Merges the lowest node of the path that can be merged. False if none can. */
  private mergeAlong(path: Path): boolean {
    for (let level = 0; level < path.height; level++) {
      if (!this.isSparse(path.node(level), level)) continue;
      const parent = path.node(level + 1);
      const rank = path.rank(level);
      if (this.merge(parent, rank - 1, level) || this.merge(parent, rank, level)) return true;
    }
    return false;
  }

  /** Merges the child at `rank` and the next, if both exist and are small enough. */
  private merge(parent: Ref, rank: number, level: number): boolean {
    const { parts } = this;
    if (rank < 0 || rank + 1 >= parts.innerNodes.size(parent)) return false;
    const format = parts.formatAt(level);
    const left = parts.childAt(parent, rank);
    const right = parts.childAt(parent, rank + 1);
    expectIntact(left !== right, "an inner node has one child twice");
    this.verify(left, level);
    this.verify(right, level);
    const leftSize = format.size(left);
    const rightSize = format.size(right);
    if (leftSize > 0 && rightSize > 0 && !this.leavesQuarterFree(leftSize + rightSize, level)) return false;
    if (format.room(left) < rightSize) {
      // Cleared entries use up the room, and a copy of the node has none of them.
      if (this.request(format.sizeClass, 1) !== undefined) return false;
      this.relocate(left);
      return true;
    }
    if (level > 0) this.release(right);
    else for (const node of [left, right]) this.listWithinBounds(node);
    this.editor.merge(parent, rank, level);
    // Two of their children have become siblings.
    if (level > 0) this.merge(left, leftSize - 1, level - 1);
    return true;
  }

  private lowerRoot(): void {
    const { medium, parts } = this;
    let root = rootOf(medium);
    for (let level = levelOf(medium, root); level > 0; level--) {
      if (parts.innerNodes.size(root) > 1) return;
      const child = parts.childAt(root, 0);
      this.verify(child, level - 1);
      this.release(root);
      this.editor.setRoot(child);
      root = child;
    }
    if (parts.leafNodes.size(root) === 0) this.editor.freeLastLeafNode(root);
  }

  private isSparse(node: Ref, level: number): boolean {
    const format = this.parts.formatAt(level);
    return 4 * format.size(node) <= format.capacity;
  }

  private leavesQuarterFree(entries: number, level: number): boolean {
    return 4 * entries <= 3 * this.parts.formatAt(level).capacity;
  }

  private request(sizeClass: SizeClass, count: number): Shortage | undefined {
    return this.heap.request(sizeClass, sizeClass.blockBytes, count);
  }
}

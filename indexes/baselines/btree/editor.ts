/**
 * Carries out the splits, merges and copies of a B-tree's nodes. Each is one operation of the heap, whose intent serves
 * as the papers' redo log. The caller has reserved the blocks that the change takes, and has freed any inner node that
 * it unlinks.
 *
 * A reader may run between any two stores. So entries enter one node before they leave another, and a leaf node links
 * to the node that has its keys before it loses them.
 */

import { Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { BASE, type Length, NULL, type Ref } from "../../../base/units.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Medium } from "../../../pmem/medium.js";
import { expectNode } from "../../bounds.js";
import type { Listing } from "./listing.js";
import { Anchor, copyKey, Entry, firstLeafNode, Max, Node, nextOf, stage32, tailIn } from "./node.js";
import type { Parts } from "./parts.js";
import { Path } from "./path.js";
import type { SearchKey } from "./search-key.js";
import { isSeparator } from "./separators.js";

const EMPTY_KEY: Slice = new Slice();

export class Editor {
  private readonly heap: Heap;
  private readonly medium: Medium;
  private readonly listing: Listing;
  private readonly searchKey: SearchKey;
  private readonly pathBefore: Path;

  constructor(private readonly parts: Parts) {
    this.heap = parts.heap;
    this.medium = parts.heap.medium;
    this.listing = parts.newListing();
    this.searchKey = parts.newSearchKey();
    this.pathBefore = new Path(this.medium, parts.innerNodes);
  }

  /** Gives an empty tree its first leaf node. */
  createFirstLeafNode(): void {
    const node = this.take(0);
    this.searchKey.setKey(EMPTY_KEY).write(node, Node.bound, 0, NULL);
    this.parts.leafNodes.fill(node, this.listing, 0, 0);
    this.stageOnlyNode(node);
    this.commit();
  }

  freeLastLeafNode(emptyLeafNode: Ref): void {
    this.heap.free(emptyLeafNode);
    this.stageOnlyNode(NULL);
    this.commit();
  }

  /** Puts a new root above the old one. */
  addRoot(path: Path): void {
    const { medium, listing } = this;
    const root = this.take(path.height + 1);
    // Its one entry is built in the header's bound, which an inner node does not use, and is copied from there.
    copyKey(medium, root, Node.bound, firstLeafNode(medium), Node.bound, path.node(path.height));
    listing.begin(root).push(Node.bound);
    this.parts.innerNodes.fill(root, listing, 0, 1);
    this.setRoot(root);
  }

  setRoot(node: Ref): void {
    this.parts.innerNodes.link(BASE, Anchor.root, node);
    this.commit();
  }

  /**
   * Splits the listed leaf node, whose parent has room. `bound` is the middle key. Its first `length` bytes become the
   * new node's bound.
   */
  splitLeafNode(path: Path, listing: Listing, bound: SearchKey, length: Length): void {
    const { leafNodes, innerNodes, separators } = this.parts;
    const { node, count } = listing;
    const right = this.take(0);
    const tail = length > Max.headBytes ? separators.create(bound.key, length) : length;
    bound.write(right, Node.bound, tail, nextOf(this.medium, node));
    leafNodes.fill(right, listing, count >> 1, count);
    if (leafNodes.trim === undefined) this.stageCopy(path, 0, listing, count >> 1, right);
    else stage32(this.heap, node, Node.next, right);
    innerNodes.insert(path.node(1), path.rank(0) + 1, right, Node.bound, right);
    leafNodes.trim?.(listing, count >> 1);
    this.commit();
  }

  /** Its parent must have room. */
  splitInnerNode(path: Path, level: number): void {
    const { listing } = this;
    const { innerNodes } = this.parts;
    innerNodes.list(path.node(level), listing);
    const middle = listing.count >> 1;
    const right = this.take(level);
    innerNodes.fill(right, listing, middle, listing.count);
    innerNodes.insert(path.node(level + 1), path.rank(level) + 1, listing.node, listing.entries[middle], right);
    innerNodes.trim(listing, middle);
    this.commit();
  }

  /** Merges the child of `parent` after `rank` into the child at `rank`. Both are at `level`. */
  merge(parent: Ref, rank: number, level: number): void {
    const { heap, medium, listing, parts } = this;
    const left = parts.childAt(parent, rank);
    const right = parts.childAt(parent, rank + 1);
    parts.formatAt(level).list(right, listing);
    parts.formatAt(level).absorb(left, listing);
    parts.innerNodes.delete(parent, rank + 1);
    if (level === 0) {
      const tail = tailIn(medium, right, Node.bound);
      if (isSeparator(tail)) parts.separators.free(tail);
      heap.free(right);
      stage32(heap, left, Node.next, nextOf(medium, right));
    }
    this.commit();
  }

  /** Replaces a node by a copy. */
  replaceWithCopy(path: Path, level: number): void {
    const { listing } = this;
    const node = path.node(level);
    this.parts.formatAt(level).list(node, listing);
    this.stageCopy(path, level, listing, listing.count, nextOf(this.medium, node));
    this.commit();
  }

  /** Replaces the separator of the path's leaf node, which holds `key`, by a copy. */
  copySeparator(path: Path, key: Slice): void {
    const { heap, medium, parts } = this;
    const old = tailIn(medium, path.node(0), Node.bound) as Ref;
    const copy = parts.separators.create(key, key.length);
    stage32(heap, path.node(0), Node.bound + Entry.tail, copy);
    for (let level = 0; level < path.height; level++) {
      const [parent, entry] = [path.node(level + 1), path.entry(level)];
      if (tailIn(medium, parent, entry) === old) parts.innerNodes.link(parent, entry + Entry.tail, copy);
    }
    heap.free(old);
    this.commit();
  }

  /** The copy has the first `count` of the listed entries. */
  private stageCopy(path: Path, level: number, listing: Listing, count: number, next: Ref): void {
    const { innerNodes } = this.parts;
    const copy = this.take(level);
    copyKey(this.medium, copy, Node.bound, listing.node, Node.bound, next);
    this.parts.formatAt(level).fill(copy, listing, 0, count);
    if (level === 0) this.stageInList(listing.node, copy);
    if (level === path.height) innerNodes.link(BASE, Anchor.root, copy);
    else innerNodes.link(path.node(level + 1), path.entry(level) + Entry.ref, copy);
    this.heap.free(listing.node);
  }

  private stageInList(old: Ref, copy: Ref): void {
    if (old === firstLeafNode(this.medium)) {
      stage32(this.heap, BASE, Anchor.first, copy);
      return;
    }
    const before = this.pathBefore.follow(this.searchKey.setJustBelow(old, Node.bound));
    expectNode(this.heap, this.parts.leafNodes.sizeClass, before);
    expectIntact(nextOf(this.medium, before) === old, "the list of leaf nodes is broken");
    stage32(this.heap, before, Node.next, copy);
  }

  private stageOnlyNode(node: Ref): void {
    stage32(this.heap, BASE, Anchor.first, node);
    this.parts.innerNodes.link(BASE, Anchor.root, node);
  }

  private take(level: number): Ref {
    const node = this.heap.take(this.parts.formatAt(level).sizeClass);
    this.medium.store32(node, Node.level, level);
    return node;
  }

  /** The intent is the commit, so a fence first makes the new nodes durable. */
  private commit(): void {
    this.medium.fence();
    this.heap.freePartOfNode();
    this.heap.commitWithoutWord();
    this.parts.innerNodes.afterCommit();
  }
}

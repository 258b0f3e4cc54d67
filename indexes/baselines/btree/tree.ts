/**
 * The `Index` that wB+Tree, NVTree and FPTree share. Each passes its own formats of node. See node.ts for the bytes.
 */
import { Bytes, copyBytes, Slice } from "../../../base/bytes.js";
import { expectIntact } from "../../../base/errors.js";
import { keepOrder } from "../../../base/ordering.js";
import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import { Size } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import { Budget, blocksMax, expectAdvanced, expectFewReshapes } from "../../bounds.js";
import { type Auditor, type Index, KEY_MAX_BYTES, type Place, type Shape } from "../../index.js";
import { checkTree } from "./check.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Entry, levelOf, Node, nextOf, refIn, rootOf } from "./node.js";
import { OrderCheck } from "./order.js";
import type { Parts } from "./parts.js";
import { Path } from "./path.js";
import type { Reshaper } from "./reshaper.js";
import type { SearchKey } from "./search-key.js";

class BTreePlace implements Place {
  leaf: Ref = NULL;
  entry: Offset = Entry.none;
  /** A copy, because the caller's key may lie in the leaf that the write frees. */
  private readonly key: Slice = new Slice().point(Bytes.allocate(KEY_MAX_BYTES), 0, 0);

  constructor(
    readonly searchKey: SearchKey,
    readonly path: Path,
  ) {}

  setKey({ bytes, start, length }: Slice): SearchKey {
    expectIntact(length <= KEY_MAX_BYTES, "an item has too long a key");
    copyBytes(this.key.bytes, 0, bytes, start, length);
    this.key.length = length;
    return this.searchKey.setKey(this.key);
  }
}

export class BTree implements Index<BTreePlace> {
  private readonly heap: Heap;
  private readonly medium: Medium;
  private readonly leafNodes: LeafFormat;
  private readonly listing: Listing;
  private readonly leafOrder: OrderCheck | undefined;
  private readonly readerKey: SearchKey;
  private readonly readerPath: Path;
  /** This value is never used. Storing it stops V8 from dropping the loads that prefetch. */
  private prefetched: number = 0;

  constructor(
    private readonly parts: Parts,
    private readonly reshaper: Reshaper,
  ) {
    this.heap = parts.heap;
    this.medium = parts.heap.medium;
    this.leafNodes = parts.leafNodes;
    this.listing = parts.newListing();
    if (parts.leafNodes.usesBinarySearch) this.leafOrder = new OrderCheck(parts.heap, parts.leafNodes, this.listing);
    this.readerKey = parts.newSearchKey();
    this.readerPath = new Path(this.medium, parts.innerNodes);
  }

  find(key: Slice): Ref {
    const searchKey = this.readerKey.setKey(key);
    const node = this.readerPath.follow(searchKey);
    if (node === NULL) return NULL;
    const leaf = this.leafIn(node, searchKey);
    return leaf === NULL ? this.findFrom(node, searchKey) : leaf;
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { medium, readerKey: searchKey } = this;
    const root = rootOf(medium);
    leaves.fill(root, 0, count);
    if (root === NULL) return;
    for (let level = levelOf(medium, root); level >= 0; level--) {
      for (let nth = 0; nth < count; nth++)
        this.prefetched ^= medium.load32(leaves[nth] as Ref, 0) ^ medium.load32(leaves[nth] as Ref, Size.line);
      for (let nth = 0; nth < count; nth++) {
        const node = leaves[nth] as Ref;
        searchKey.setKey(keys[nth]);
        leaves[nth] = level > 0 ? this.parts.innerNodes.childFor(node, searchKey) : this.leafIn(node, searchKey);
      }
    }
  }

  newPlace(): BTreePlace {
    return new BTreePlace(this.parts.newSearchKey(), new Path(this.medium, this.parts.innerNodes));
  }

  locate(key: Slice, place: BTreePlace): Ref {
    return this.locateIn(place.path.follow(place.setKey(key)), place);
  }

  prepare(key: Slice, place: BTreePlace): Shortage | undefined {
    const { path } = place;
    const searchKey = place.setKey(key);
    for (let reshapes = 0; !this.accepts(path.follow(searchKey), searchKey); reshapes++) {
      expectFewReshapes(reshapes);
      const shortage = this.reshaper.makeRoom(path);
      if (shortage !== undefined) return shortage;
    }
    this.leafOrder?.verify(path.node(0));
    this.locateIn(path.node(0), place);
    return undefined;
  }

  put(_key: Slice, { path, searchKey, entry }: BTreePlace, leaf: Ref): void {
    const { heap } = this;
    this.reshaper.verify(path.node(0), 0);
    if (entry === Entry.none) {
      this.leafNodes.add(path.node(0), searchKey, leaf);
      return;
    }
    // A search for another key may be comparing with this key in the old leaf. So readers are told as if a node were
    // freed.
    if (searchKey.isLong) heap.freePartOfNode();
    heap.commit(path.node(0), entry + Entry.ref, leaf);
  }

  remove(_key: Slice, { path, searchKey, entry }: BTreePlace): void {
    const node = path.node(0);
    this.reshaper.verify(node, 0);
    this.heap.freePartOfNode();
    this.leafNodes.drop(node, searchKey, entry);
    this.reshaper.mergeAfterRemoval(node, searchKey);
  }

  relocate(node: Ref): void {
    this.reshaper.relocate(node);
  }

  /** The cursor is the key to start at. */
  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    const { medium, listing } = this;
    const from = this.parts.newSearchKey().setKey(Slice.of(cursor));
    const start = this.readerPath.follow(from);
    let room = limit;
    const budget = new Budget(blocksMax(this.heap, this.leafNodes.sizeClass));
    for (let node = start; node !== NULL; node = nextOf(medium, node)) {
      budget.spend();
      this.leafNodes.list(node, listing);
      for (let rank = 0; rank < listing.count; rank++) {
        const entry = listing.entries[rank];
        if (node === start && from.compare(node, entry) > 0) continue;
        const leaf = refIn(medium, node, entry);
        if (room-- === 0) return expectAdvanced(cursor, limit, this.parts.leaves.keyOf(leaf, new Slice()).toBuffer());
        visit(leaf);
      }
    }
    return undefined;
  }

  check(auditor: Auditor): Shape {
    return checkTree(this.parts, this.reshaper, auditor);
  }

  /**
   * Confirms a miss, by moving along the list of leaf nodes. While a writer runs, the inner nodes may lead too far
   * left. A split or a merge may also move the key, and then the node's `next` changes. The count ends a walk through
   * freed memory.
   */
  private findFrom(start: Ref, searchKey: SearchKey): Ref {
    const { medium } = this;
    let node = start;
    const { sizeClass } = this.leafNodes;
    for (
      let left = Math.min(this.heap.metadata.takenOf(sizeClass), blocksMax(this.heap, sizeClass)) + 2;
      left > 0;
      left--
    ) {
      const next = nextOf(medium, node);
      if (next !== NULL && searchKey.compare(next, Node.bound) >= 0) {
        node = next;
        continue;
      }
      keepOrder();
      const leaf = this.leafIn(node, searchKey);
      keepOrder();
      if (leaf !== NULL || nextOf(medium, node) === next) return leaf;
    }
    return NULL;
  }

  private leafIn(node: Ref, searchKey: SearchKey): Ref {
    const entry = this.leafNodes.search(node, searchKey);
    return entry === Entry.none ? NULL : refIn(this.medium, node, entry);
  }

  private locateIn(node: Ref, place: BTreePlace): Ref {
    place.entry = node === NULL ? Entry.none : this.leafNodes.search(node, place.searchKey);
    place.leaf = place.entry === Entry.none ? NULL : refIn(this.medium, node, place.entry);
    return place.leaf;
  }

  /** Whether the key can be put into this leaf node without a split. */
  private accepts(node: Ref, searchKey: SearchKey): boolean {
    return node !== NULL && (this.leafNodes.room(node) > 0 || this.leafNodes.search(node, searchKey) !== Entry.none);
  }
}

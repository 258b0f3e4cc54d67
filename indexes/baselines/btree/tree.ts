import { Bytes, copyBytes, Slice } from "../../../pmem/bytes.js";
import { expect } from "../../../pmem/errors.js";
import type { Heap, Shortage } from "../../../pmem/heap/heap.js";
import { Size } from "../../../pmem/layout.js";
import type { Medium } from "../../../pmem/medium.js";
import { keepOrder } from "../../../pmem/ordering.js";
import { NULL, type Offset, type Ref } from "../../../pmem/units.js";
import { advanced, Budget, blocksMax, expectFewReshapes } from "../../bounds.js";
import { type Auditor, type Index, KEY_MAX_BYTES, type Place, type Shape } from "../../index.js";
import { checkTree } from "./check.js";
import type { LeafFormat } from "./formats.js";
import type { Listing } from "./listing.js";
import { Entry, levelOf, Node, nextOf, refIn, rootOf } from "./node.js";
import { OrderCheck } from "./order.js";
import type { Parts } from "./parts.js";
import { Path } from "./path.js";
import type { Probe } from "./probe.js";
import type { Reshaper } from "./reshaper.js";

class BTreePlace implements Place {
  leaf: Ref = NULL;
  entry: Offset = Entry.none;
  /** A copy, since the caller's key may lie in the leaf that it frees. */
  private readonly key: Slice = new Slice().point(Bytes.allocate(KEY_MAX_BYTES), 0, 0);

  constructor(
    readonly probe: Probe,
    readonly path: Path,
  ) {}

  aim({ bytes, start, length }: Slice): Probe {
    expect(length <= KEY_MAX_BYTES, "an item has too long a key");
    copyBytes(this.key.bytes, 0, bytes, start, length);
    this.key.length = length;
    return this.probe.aim(this.key);
  }
}

/** The index that all three B-trees are, given their parts. See node.ts for the bytes. */
export class BTree implements Index<BTreePlace> {
  private readonly heap: Heap;
  private readonly medium: Medium;
  private readonly leafNodes: LeafFormat;
  private readonly listing: Listing;
  private readonly leafOrder: OrderCheck | undefined;
  private readonly readerProbe: Probe;
  private readonly readerPath: Path;
  /** Stored only so that the compiler keeps the loads of `warm`. */
  private warmed: number = 0;

  constructor(
    private readonly parts: Parts,
    private readonly reshaper: Reshaper,
  ) {
    this.heap = parts.heap;
    this.medium = parts.heap.medium;
    this.leafNodes = parts.leafNodes;
    this.listing = parts.newListing();
    if (parts.leafNodes.bisects) this.leafOrder = new OrderCheck(parts.heap, parts.leafNodes, this.listing);
    this.readerProbe = parts.newProbe();
    this.readerPath = new Path(this.medium, parts.innerNodes);
  }

  find(key: Slice): Ref {
    const probe = this.readerProbe.aim(key);
    const node = this.readerPath.follow(probe);
    if (node === NULL) return NULL;
    const leaf = this.leafIn(node, probe);
    return leaf === NULL ? this.findFrom(node, probe) : leaf;
  }

  warm(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { medium, readerProbe: probe } = this;
    const root = rootOf(medium);
    leaves.fill(root, 0, count);
    if (root === NULL) return;
    for (let level = levelOf(medium, root); level >= 0; level--) {
      for (let nth = 0; nth < count; nth++)
        this.warmed ^= medium.load32(leaves[nth] as Ref, 0) ^ medium.load32(leaves[nth] as Ref, Size.line);
      for (let nth = 0; nth < count; nth++) {
        const node = leaves[nth] as Ref;
        probe.aim(keys[nth]);
        leaves[nth] = level > 0 ? this.parts.innerNodes.childFor(node, probe) : this.leafIn(node, probe);
      }
    }
  }

  newPlace(): BTreePlace {
    return new BTreePlace(this.parts.newProbe(), new Path(this.medium, this.parts.innerNodes));
  }

  locate(key: Slice, place: BTreePlace): Ref {
    return this.locateIn(place.path.follow(place.aim(key)), place);
  }

  prepare(key: Slice, place: BTreePlace): Shortage | undefined {
    const { path } = place;
    const probe = place.aim(key);
    for (let reshapes = 0; !this.accepts(path.follow(probe), probe); reshapes++) {
      expectFewReshapes(reshapes);
      const shortage = this.reshaper.makeRoom(path);
      if (shortage !== undefined) return shortage;
    }
    this.leafOrder?.verify(path.node(0));
    this.locateIn(path.node(0), place);
    return undefined;
  }

  put(_key: Slice, { path, probe, entry }: BTreePlace, leaf: Ref): void {
    const { heap } = this;
    this.reshaper.verify(path.node(0), 0);
    if (entry === Entry.none) {
      this.leafNodes.add(path.node(0), probe, leaf);
      return;
    }
    // A search for another key may be reading this one in the old leaf, which so serves as part of a node.
    if (probe.isLong) heap.givePartOfNode();
    heap.commit(path.node(0), entry + Entry.ref, leaf);
  }

  remove(_key: Slice, { path, probe, entry }: BTreePlace): void {
    const node = path.node(0);
    this.reshaper.verify(node, 0);
    this.heap.givePartOfNode();
    this.leafNodes.drop(node, probe, entry);
    this.reshaper.tidy(node, probe);
  }

  relocate(node: Ref): void {
    this.reshaper.relocate(node);
  }

  /** The cursor is the key to start at. */
  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    const { medium, listing } = this;
    const from = this.parts.newProbe().aim(Slice.of(cursor));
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
        if (room-- === 0) return advanced(cursor, limit, this.parts.leaves.keyOf(leaf, new Slice()).toBuffer());
        visit(leaf);
      }
    }
    return undefined;
  }

  check(auditor: Auditor): Shape {
    return checkTree(this.parts, this.reshaper, auditor);
  }

  /**
   * Makes sure of a miss. Beside a writer the inner nodes may have led too far left, and a split or a merge may have
   * moved the key, which shows in the node's next. The count bounds a walk through freed memory.
   */
  private findFrom(start: Ref, probe: Probe): Ref {
    const { medium } = this;
    let node = start;
    const { sizeClass } = this.leafNodes;
    for (
      let left = Math.min(this.heap.ledger.takenOf(sizeClass), blocksMax(this.heap, sizeClass)) + 2;
      left > 0;
      left--
    ) {
      const next = nextOf(medium, node);
      if (next !== NULL && probe.compare(next, Node.bound) >= 0) {
        node = next;
        continue;
      }
      keepOrder();
      const leaf = this.leafIn(node, probe);
      keepOrder();
      if (leaf !== NULL || nextOf(medium, node) === next) return leaf;
    }
    return NULL;
  }

  private leafIn(node: Ref, probe: Probe): Ref {
    const entry = this.leafNodes.search(node, probe);
    return entry === Entry.none ? NULL : refIn(this.medium, node, entry);
  }

  private locateIn(node: Ref, place: BTreePlace): Ref {
    place.entry = node === NULL ? Entry.none : this.leafNodes.search(node, place.probe);
    place.leaf = place.entry === Entry.none ? NULL : refIn(this.medium, node, place.entry);
    return place.leaf;
  }

  /** Whether the probe's key can be put into this leaf node as it is. */
  private accepts(node: Ref, probe: Probe): boolean {
    return node !== NULL && (this.leafNodes.room(node) > 0 || this.leafNodes.search(node, probe) !== Entry.none);
  }
}

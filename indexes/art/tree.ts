/**
 * The adaptive radix tree that WOART and ART+CoW share: 8-bit symbols, path compression, and nodes that grow and shrink.
 * Its invariants are WORT's. WOART and ART+CoW differ only in how they change a small node and a compressed path.
 *
 * A removal never fails. If it has to copy a node, it uses the room that the last change reserved. If none is left, it
 * changes the node in place, which is just as safe.
 */
import type { Slice } from "../../base/bytes.js";
import { expectIntact } from "../../base/errors.js";
import { NULL, type Ref } from "../../base/units.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import {
  type Auditor,
  BATCH_MAX_KEYS,
  type Index,
  KEY_MAX_BYTES,
  type Leaves,
  type Place,
  type Shape,
} from "../index.js";
import { checkTree } from "../radix/check.js";
import { type Child, leafChild, leafOf } from "../radix/child.js";
import { RadixPath } from "../radix/path.js";
import { scanTree } from "../radix/scan.js";
import type { Edge, TreeView } from "../radix/view.js";
import { Edges, Field, Kind, Nodes } from "./nodes.js";
import { ART_PREFIXES, branchOf, byteAt, depthOf, firstDifference, makeHeader, NOWHERE } from "./prefix.js";

/**
 * A node shrinks only if that leaves it this many free places, so that adding and removing one key does not resize it.
 */
const SHRINK_SPARE_PLACES = 2;

class ArtPlace implements Place {
  leaf: Ref = NULL;

  constructor(readonly path: RadixPath) {}
}

export abstract class AdaptiveTree implements Index<ArtPlace> {
  protected readonly medium: Medium;
  protected readonly nodes: Nodes;
  protected readonly edges: Edges = new Edges();
  private readonly walkers: Int32Array = new Int32Array(BATCH_MAX_KEYS);

  constructor(
    protected readonly heap: Heap,
    private readonly leaves: Leaves,
  ) {
    this.medium = heap.medium;
    this.nodes = new Nodes(heap);
  }

  /** Whether a child is added to or removed from this kind of node by copying the node. */
  protected abstract copies(kind: Kind): boolean;
  /**
   * For a split: writes the header with the shorter prefix to `node`, or to a copy of it. Returns the one that has it.
   */
  protected abstract shorten(node: Ref, header: number): Ref;
  /**
   * For a merge: returns a copy with the longer prefix, or `node` unchanged if the header is to be stored after the
   * commit.
   */
  protected abstract lengthen(node: Ref, header: number): Ref;

  find(key: Slice): Ref {
    let child = this.medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(this.nodes.header(child as Ref));
      // Branches increase on the way down, unless a node was freed. This check ends a walk through freed memory.
      if (branch <= above) return NULL;
      child = this.nodes.childOf(child as Ref, byteAt(key, branch));
      above = branch;
    }
    return this.leafWithKey(child, key);
  }

  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { nodes, walkers } = this;
    walkers.fill(this.medium.loadFixed(Region.indexRoot));
    for (let level = 0, isWalking = true; isWalking && level < NOWHERE; level++) {
      isWalking = false;
      // All the headers are loaded first, so that their cache misses overlap.
      for (let nth = 0; nth < count; nth++) leaves[nth] = nodes.header(Math.max(walkers[nth], 0) as Ref);
      for (let nth = 0; nth < count; nth++) {
        if (walkers[nth] <= 0) continue;
        walkers[nth] = nodes.childOf(walkers[nth] as Ref, byteAt(keys[nth], branchOf(leaves[nth])));
        isWalking ||= walkers[nth] > 0;
      }
    }
    for (let nth = 0; nth < count; nth++) leaves[nth] = leafOf(walkers[nth]);
  }

  newPlace(): ArtPlace {
    return new ArtPlace(new RadixPath(this.heap, this.leaves, ART_PREFIXES, this.nodes));
  }

  locate(key: Slice, place: ArtPlace): Ref {
    place.path.follow(key);
    place.leaf = this.leafWithKey(place.path.end, key);
    return place.leaf;
  }

  prepare(key: Slice, place: ArtPlace): Shortage | undefined {
    const shortage = this.reserveNodes();
    return this.locate(key, place) === NULL ? shortage : undefined;
  }

  put(key: Slice, place: ArtPlace, leaf: Ref): void {
    const { path } = place;
    if (place.leaf !== NULL) {
      path.commit(path.last, key, leafChild(leaf));
      return;
    }
    path.repair();
    const branch = path.divergence(key);
    expectIntact(branch !== NOWHERE || path.end === 0, "a slot leads to a block that is free");
    if (branch !== NOWHERE) this.split(path, branch, key, leaf);
    else if (path.last === 0) path.commit(0, key, leafChild(leaf));
    else this.addChild(path, key, leafChild(leaf));
  }

  remove(key: Slice, { path }: ArtPlace): void {
    if (path.last === 0) {
      path.commit(0, key, 0);
      return;
    }
    const node = this.nodes.verified(path.node(path.last));
    const kind = this.nodes.kindOf(node);
    const symbol = path.symbol(path.last, key);
    const rest = this.nodes.read(node, this.edges, symbol);
    const smaller = Math.min(kind, rest.kindWith(SHRINK_SPARE_PLACES));
    if (rest.count + (rest.endChild === 0 ? 0 : 1) === 1)
      this.merge(path, key, rest.count === 0 ? rest.endChild : rest.children[0]);
    else if ((smaller < kind || this.copies(kind)) && this.hasRoom(smaller))
      this.rebuild(path, path.last, key, smaller, rest);
    else this.nodes.removeInPlace(node, symbol);
    this.reserveNodes();
  }

  relocate(node: Ref, { path }: ArtPlace): void {
    const key = path.followThrough(this.nodes.verified(node));
    this.rebuild(path, path.levelOf(node), key, this.nodes.kindOf(node), this.nodes.read(node, this.edges));
  }

  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined {
    return scanTree(this.view(), this.leaves, cursor, limit, visit);
  }

  check(auditor: Auditor): Shape {
    const kinds = [0, 0, 0, 0];
    const node = (block: Ref): void => {
      auditor.node(block);
      this.nodes.verify(block);
      kinds[this.nodes.kindOf(block)]++;
    };
    const shape = checkTree(this.view(), this.leaves, { node, leaf: (block) => auditor.leaf(block) });
    const [node4, node16, node48, node256] = kinds;
    return { ...shape, node4, node16, node48, node256 };
  }

  protected hasRoom(kind: Kind): boolean {
    return this.heap.placement.hasRoom(this.nodes.classes[kind]);
  }

  /** One node of each kind is enough for any change. In ART+CoW a split may need two NODE4s: the new one and a copy. */
  private reserveNodes(): Shortage | undefined {
    let shortage: Shortage | undefined;
    for (let kind = Kind.node4; shortage === undefined && kind <= Kind.node256; kind++) {
      const sizeClass = this.nodes.classes[kind];
      shortage = this.heap.request(sizeClass, sizeClass.blockBytes, kind === Kind.node4 && this.copies(kind) ? 2 : 1);
    }
    return shortage;
  }

  private addChild(path: RadixPath, key: Slice, child: Child): void {
    const node = this.nodes.verified(path.node(path.last));
    const kind = this.nodes.kindOf(node);
    const symbol = path.symbol(path.last, key);
    if (!this.copies(kind) && this.nodes.addInPlace(node, symbol, child)) return;
    const edges = this.nodes.read(node, this.edges).add(symbol, child);
    this.rebuild(path, path.last, key, Math.max(kind, edges.kindWith(0)), edges);
  }

  /** Replaces the node at `level` with one that has these edges. */
  private rebuild(path: RadixPath, level: number, key: Slice, kind: Kind, edges: Edges): void {
    const old = path.node(level);
    const node = this.nodes.build(kind, this.nodes.header(old), edges);
    this.heap.free(old);
    path.commit(level - 1, key, node);
  }

  /** A new NODE4 goes where the key first differs from the tree: above a leaf, or in the middle of a node's prefix. */
  private split(path: RadixPath, branch: number, key: Slice, leaf: Ref): void {
    const level = path.levelAbove(branch);
    let old = path.child(level);
    const oldSymbol = byteAt(path.keyBelow(old), branch);
    if (old > 0) old = this.shorten(this.nodes.verified(old as Ref), path.headerAt(old as Ref, branch + 1));
    const edges = this.edges.clear().add(oldSymbol, old).add(byteAt(key, branch), leafChild(leaf));
    path.commit(level, key, this.nodes.build(Kind.node4, makeHeader(path.depthBelow(level), branch, key), edges));
  }

  /** The last node on the path is replaced by its one remaining child. */
  private merge(path: RadixPath, key: Slice, survivor: Child): void {
    const level = path.last - 1;
    expectIntact(survivor !== path.node(path.last), "the tree has a cycle");
    const header = survivor > 0 ? path.headerAt(survivor as Ref, path.depthBelow(level)) : 0;
    const successor = survivor > 0 ? this.lengthen(this.nodes.verified(survivor as Ref), header) : survivor;
    this.heap.free(path.node(path.last));
    path.commit(level, key, successor);
    // It needs no flush: if the store is lost the header is merely stale.
    if (survivor > 0 && successor === survivor) this.medium.commit32(survivor as Ref, Field.header, header);
  }

  private leafWithKey(child: Child, key: Slice): Ref {
    return child < 0 && this.leaves.hasKey(leafOf(child), key) ? leafOf(child) : NULL;
  }

  private view(): TreeView {
    const { nodes } = this;
    return {
      root: this.medium.loadFixed(Region.indexRoot),
      positionLimit: KEY_MAX_BYTES,
      depthOf: (node: Ref): number => depthOf(nodes.header(node)),
      branchOf: (node: Ref): number => branchOf(nodes.header(node)),
      edgesOf: (node: Ref): Edge[] => nodes.read(node, this.edges).sorted(),
      storesPrefixOf: (node: Ref, key: Slice): boolean =>
        nodes.header(node) === makeHeader(depthOf(nodes.header(node)), branchOf(nodes.header(node)), key),
      symbolAt: byteAt,
      firstDifference,
    };
  }
}

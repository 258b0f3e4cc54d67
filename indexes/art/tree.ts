/**
 * The adaptive radix tree that WOART and ART+CoW share: 8-bit symbols, path compression, and nodes that grow and shrink.
 * Its invariants are WORT's. The two differ only in how they change a small node and a compressed path.
 *
 * A removal that would copy a node uses the room that the last change reserved. With none left it changes the node in
 * place, which is as safe, so that a removal never fails.
 */
import { Slice } from "../../pmem/bytes.js";
import { expect } from "../../pmem/errors.js";
import type { Heap, Shortage } from "../../pmem/heap/heap.js";
import { Region } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { BASE, NULL, type Ref } from "../../pmem/units.js";
import { type Auditor, BATCH_MAX_KEYS, type Index, KEY_MAX_BYTES, type Leaves, type Shape } from "../index.js";
import { checkTree } from "../radix/check.js";
import { type Child, leafChild, leafOf } from "../radix/child.js";
import { scanTree } from "../radix/scan.js";
import type { Edge, TreeView } from "../radix/view.js";
import { Edges, Field, Kind, Nodes } from "./nodes.js";
import {
  branchOf,
  byteAt,
  depthOf,
  firstDifference,
  makeHeader,
  NOWHERE,
  prefixLengthOf,
  STORED_BYTES,
  storedByte,
} from "./prefix.js";

/** A node shrinks only if that leaves it this many free places, so that one key coming and going does not resize it. */
const SHRINK_SPARE_PLACES = 2;

export abstract class AdaptiveTree implements Index {
  protected readonly medium: Medium;
  protected readonly nodes: Nodes;
  protected readonly edges: Edges = new Edges();
  /** The nodes on the located key's way, from level 1. Level 0 is the root slot. */
  private readonly path: Int32Array = new Int32Array(NOWHERE + 1);
  private last: number = 0;
  private end: Child = 0;
  private found: Ref = NULL;
  private readonly witness: Slice = new Slice();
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
  /** Gives the header that a split shortens to `node`, or to a copy of it. Returns whichever has it. */
  protected abstract shorten(node: Ref, header: number): Ref;
  /** The same for a merge, but it returns `node` unchanged if the header is to be stored after the commit. */
  protected abstract lengthen(node: Ref, header: number): Ref;

  find(key: Slice): Ref {
    let child = this.medium.loadFixed(Region.indexRoot);
    for (let above = -1; child > 0; ) {
      const branch = branchOf(this.nodes.header(child as Ref));
      // Only freed memory can break the order of branches, and this bounds a walk through it.
      if (branch <= above) return NULL;
      child = this.nodes.childOf(child as Ref, byteAt(key, branch));
      above = branch;
    }
    return this.leafWithKey(child, key);
  }

  warm(keys: readonly Slice[], count: number, leaves: Int32Array): void {
    const { nodes, walkers } = this;
    walkers.fill(this.medium.loadFixed(Region.indexRoot));
    for (let level = 0, isWalking = true; isWalking && level < NOWHERE; level++) {
      isWalking = false;
      // The headers first, so that all their misses are under way at once.
      for (let nth = 0; nth < count; nth++) leaves[nth] = nodes.header(Math.max(walkers[nth], 0) as Ref);
      for (let nth = 0; nth < count; nth++) {
        if (walkers[nth] <= 0) continue;
        walkers[nth] = nodes.childOf(walkers[nth] as Ref, byteAt(keys[nth], branchOf(leaves[nth])));
        isWalking ||= walkers[nth] > 0;
      }
    }
    for (let nth = 0; nth < count; nth++) leaves[nth] = leafOf(walkers[nth]);
  }

  prepare(key: Slice): Shortage | undefined {
    const shortage = this.reserveNodes();
    return shortage && this.find(key) === NULL ? shortage : undefined;
  }

  locate(key: Slice): Ref {
    this.follow(key);
    this.found = this.leafWithKey(this.end, key);
    return this.found;
  }

  put(key: Slice, leaf: Ref): void {
    if (this.found !== NULL) {
      this.commitChild(this.last, key, leafChild(leaf));
      return;
    }
    this.repairPath();
    const branch = this.divergence(key);
    expect(branch !== NOWHERE || this.end === 0, "a slot leads to a block that is free");
    if (branch !== NOWHERE) this.split(branch, key, leaf);
    else if (this.last === 0) this.commitChild(0, key, leafChild(leaf));
    else this.addChild(key, leafChild(leaf));
  }

  remove(key: Slice): void {
    if (this.last === 0) {
      this.commitChild(0, key, 0);
      return;
    }
    const node = this.nodes.verified(this.path[this.last] as Ref);
    const kind = this.nodes.kindOf(node);
    const symbol = this.symbolAt(this.last, key);
    const rest = this.nodes.read(node, this.edges, symbol);
    const smaller = Math.min(kind, rest.kindWith(SHRINK_SPARE_PLACES));
    if (rest.count + (rest.endChild === 0 ? 0 : 1) === 1)
      this.merge(key, rest.count === 0 ? rest.endChild : rest.children[0]);
    else if ((smaller < kind || this.copies(kind)) && this.hasRoom(smaller)) this.rebuild(this.last, key, smaller);
    else this.nodes.removeInPlace(node, symbol);
    this.reserveNodes();
  }

  relocate(node: Ref): void {
    const key = this.keyBelow(this.nodes.verified(node));
    this.follow(key);
    const level = this.levelAbove(branchOf(this.nodes.header(node)));
    expect(this.path[level] === node, "a node is taken but unreachable");
    this.nodes.read(node, this.edges);
    this.rebuild(level, key, this.nodes.kindOf(node));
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

  /** One of each kind covers any change, except that a split may also copy a NODE4. */
  private reserveNodes(): Shortage | undefined {
    let shortage: Shortage | undefined;
    for (let kind = Kind.node4; shortage === undefined && kind <= Kind.node256; kind++) {
      const sizeClass = this.nodes.classes[kind];
      shortage = this.heap.request(sizeClass, sizeClass.blockBytes, kind === Kind.node4 && this.copies(kind) ? 2 : 1);
    }
    return shortage;
  }

  private addChild(key: Slice, child: Child): void {
    const node = this.nodes.verified(this.path[this.last] as Ref);
    const kind = this.nodes.kindOf(node);
    const symbol = this.symbolAt(this.last, key);
    if (!this.copies(kind) && this.nodes.addInPlace(node, symbol, child)) return;
    const grown = this.nodes.read(node, this.edges).add(symbol, child).kindWith(0);
    this.rebuild(this.last, key, Math.max(kind, grown));
  }

  /** Replaces the node at `level` with one that has `this.edges`. */
  private rebuild(level: number, key: Slice, kind: Kind): void {
    const old = this.path[level] as Ref;
    const node = this.nodes.build(kind, this.nodes.header(old), this.edges);
    this.heap.give(old);
    this.commitChild(level - 1, key, node);
  }

  /** A new NODE4 goes where the key leaves the tree: above a leaf, or in the middle of a node's prefix. */
  private split(branch: number, key: Slice, leaf: Ref): void {
    const level = this.levelAbove(branch);
    let old: Child = level === this.last ? this.end : this.path[level + 1];
    const oldSymbol = byteAt(this.keyBelow(old), branch);
    if (old > 0) old = this.shorten(this.nodes.verified(old as Ref), this.headerAt(old as Ref, branch + 1));
    const edges = this.edges.clear().add(oldSymbol, old).add(byteAt(key, branch), leafChild(leaf));
    this.commitChild(level, key, this.nodes.build(Kind.node4, makeHeader(this.depthBelow(level), branch, key), edges));
  }

  /** The last node on the path gives way to its one remaining child. */
  private merge(key: Slice, heir: Child): void {
    const level = this.last - 1;
    expect(heir !== this.path[this.last], "the tree has a cycle");
    const header = heir > 0 ? this.headerAt(heir as Ref, this.depthBelow(level)) : 0;
    const successor = heir > 0 ? this.lengthen(this.nodes.verified(heir as Ref), header) : heir;
    this.heap.give(this.path[this.last] as Ref);
    this.commitChild(level, key, successor);
    // It needs no flush: if the store is lost the header is merely stale.
    if (heir > 0 && successor === heir) this.medium.commit32(heir as Ref, Field.header, header);
  }

  private repairPath(): void {
    for (let level = 1; level <= this.last; level++) {
      const node = this.path[level] as Ref;
      const depth = this.depthBelow(level - 1);
      if (depthOf(this.nodes.header(node)) !== depth)
        this.medium.commit32(this.nodes.verified(node), Field.header, this.headerAt(node, depth));
    }
  }

  private follow(key: Slice): void {
    this.last = 0;
    this.end = this.medium.loadFixed(Region.indexRoot);
    while (this.end > 0) {
      expect(this.last < NOWHERE, "the tree has a cycle");
      this.path[++this.last] = this.end;
      this.end = this.nodes.childOf(this.end as Ref, this.symbolAt(this.last, key));
    }
  }

  /** The first position at which `key` differs from the prefixes and the leaf on its way, or NOWHERE. */
  private divergence(key: Slice): number {
    if (this.end < 0) return firstDifference(key, this.keyBelow(this.end));
    let found = NOWHERE;
    for (let level = this.last; level > 0; level--) {
      const header = this.nodes.header(this.path[level] as Ref);
      if (prefixLengthOf(header) > STORED_BYTES) {
        const position = firstDifference(key, this.keyBelow(this.path[level]));
        return position < branchOf(header) ? position : found;
      }
      for (let nth = prefixLengthOf(header) - 1; nth >= 0; nth--) {
        if (storedByte(header, nth) !== byteAt(key, depthOf(header) + nth)) found = depthOf(header) + nth;
      }
    }
    return found;
  }

  private commitChild(level: number, key: Slice, child: Child): void {
    const node = this.path[level] as Ref;
    if (level === 0) this.heap.commit(BASE, Region.indexRoot, child);
    else this.heap.commit(this.nodes.verified(node), this.nodes.slotOf(node, this.symbolAt(level, key)), child);
  }

  private symbolAt(level: number, key: Slice): number {
    return byteAt(key, this.depthBelow(level) - 1);
  }

  private depthBelow(level: number): number {
    return level === 0 ? 0 : branchOf(this.nodes.header(this.path[level] as Ref)) + 1;
  }

  /** The level of the last node that branches no later than `position`. */
  private levelAbove(position: number): number {
    let level = this.last;
    while (this.depthBelow(level) - 1 > position) level--;
    return level;
  }

  private headerAt(node: Ref, depth: number): number {
    return makeHeader(depth, branchOf(this.nodes.header(node)), this.keyBelow(node));
  }

  /** A key at or below `child`, valid until the next call. */
  private keyBelow(child: Child): Slice {
    let below = child;
    for (let levels = 0; below > 0 && levels < NOWHERE; levels++) below = this.nodes.anyChild(below as Ref);
    expect(below < 0, "a node has no leaf below it");
    return this.leaves.keyOf(leafOf(below), this.witness);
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

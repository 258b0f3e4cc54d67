import { Slice } from "../../dist/base/bytes.js";
import { HeapAudit } from "../../dist/pmem/heap/audit.js";
import { privateHeap, recoverStore } from "../../dist/store/open/recovery.js";

const LEAF_BYTES = 256;

/** An index over the simplest leaves there can be: a length, and a key. */
export class IndexBench {
  constructor(pool, medium = pool.medium, recovers = true) {
    this.medium = medium;
    this.heap = privateHeap(medium, pool.geometry, pool.indexKind);
    if (recovers) recoverStore(this.heap, pool.indexKind);
    this.leafClass = this.heap.classes.forLeaf(LEAF_BYTES);
    this.index = pool.indexKind.open(this.heap, {
      keyOf: (leaf, slice) => medium.borrow(leaf, 4, medium.load32(leaf, 0), slice),
      hasKey: (leaf, key) => this.keyOf(leaf) === key.toString(),
    });
    this.place = this.index.newPlace();
  }

  keyOf(leaf) {
    return this.medium.borrow(leaf, 4, this.medium.load32(leaf, 0), new Slice()).toString();
  }

  find(text) {
    return this.index.find(Slice.of(text)) || undefined;
  }

  /** Returns the new leaf. */
  put(text) {
    const { heap, index, medium, place } = this;
    const key = Slice.of(text);
    if (index.prepare(key, place) || !heap.reserve(this.leafClass, LEAF_BYTES)) throw new Error("the pool is full");
    const old = place.leaf;
    // No lookup may disturb a place.
    index.find(Slice.of(this.lastKey ?? text));
    this.lastKey = text;
    const leaf = heap.take(this.leafClass);
    medium.store32(leaf, 0, key.length);
    medium.storeBytes(leaf, 4, key.bytes, 0, key.length);
    medium.flush(leaf, 0, 4 + key.length);
    if (old) heap.free(old);
    index.put(key, place, leaf);
    return leaf;
  }

  remove(text) {
    const key = Slice.of(text);
    const old = this.index.locate(key, this.place);
    if (!old) return false;
    this.heap.free(old);
    this.index.find(Slice.of(this.lastKey ?? text));
    this.index.remove(key, this.place);
    return true;
  }

  /** The keys from `from` on, fetched `pageSize` at a time. */
  scan(from = "", pageSize = 1000) {
    const keys = [];
    let cursor = Buffer.from(from, "latin1");
    while (cursor) cursor = this.index.scan(cursor, pageSize, (leaf) => keys.push(this.keyOf(leaf)));
    return keys;
  }

  /** Checks the index and the heap, and returns the index's shape and its nodes. */
  check() {
    const audit = new HeapAudit(this.heap.metadata);
    const nodes = [];
    const shape = this.index.check({
      node: (block) => audit.claim(block, true) && nodes.push(block),
      leaf: (block) => audit.claim(block, false),
    });
    audit.finish();
    return { shape, nodes };
  }

  relocate(node) {
    const { heap } = this;
    const span = heap.metadata.spanOver(heap.geometry.pageOf(node));
    const sizeClass = heap.metadata.classAt(span);
    if (!heap.reserve(sizeClass, 16_384 * heap.metadata.pagesIn(span))) throw new Error("the pool is full");
    this.index.relocate(node, this.place);
  }
}

/**
 * The interface that every index implements: a persistent map from keys to blocks of the heap. registry.ts lists the
 * indexes.
 */
import type { Slice } from "../base/bytes.js";
import type { Length, Ref } from "../base/units.js";
import type { Heap, Shortage } from "../pmem/heap/heap.js";
import type { ReadVerbs, RemoteIndex } from "./remote.js";

export const KEY_MAX_BYTES: Length = 250;

/**
 * An index stores references to *leaves*, the blocks that hold the items. It reads a leaf's key through this interface.
 */
export interface Leaves {
  hasKey(leaf: Ref, key: Slice): boolean;
  /** Points `slice` at the leaf's key, and returns it. */
  keyOf(leaf: Ref, slice: Slice): Slice;
}

/** Is called for each block of an index before the index reads it, and throws if there can be no such block. */
export interface Auditor {
  node(block: Ref): void;
  leaf(block: Ref): void;
}

/** The most keys that are prefetched together. */
export const BATCH_MAX_KEYS = 32;

/** Figures that describe an index, by name. */
export type Shape = Record<string, number>;

/**
 * Where a key is in an index, or would go. `locate` or `prepare` fills it in, and `put` or `remove` uses it. The caller
 * owns it, so no lookup in between can disturb it. It is valid until the index next changes.
 */
export interface Place {
  /** The key's leaf, or NULL. */
  readonly leaf: Ref;
}

/**
 * A persistent map from keys of 1 to 250 arbitrary bytes to leaves. All of its state is in the pool, and a region of
 * zeros is an empty index. Each thread has its own instance.
 *
 * `find` and `prefetch` may run while a writer does. Everything else needs the write lock. The steps of a write are:
 *
 *   prepare(key, place) → the caller takes a new leaf, and frees place.leaf → put(key, place, leaf)
 *   locate(key, place)  → the caller frees place.leaf                       → remove(key, place)
 *
 * `put` and `remove` make one `Heap.commit` that covers the caller's blocks too, and they never fail.
 *
 * On a damaged pool any method may throw `DamagedPoolError`, and a key may be missed. bounds.ts has the rules.
 */
export interface Index<OwnPlace extends Place = Place> {
  /**
   * The key's leaf, or NULL. It never writes. While a writer runs, it may read a freed block. It may then give any
   * answer or throw, but it always ends. The caller detects this and tries again.
   */
  find(key: Slice): Ref;

  /**
   * Prefetches into the processor's cache what `find` will read for the first `count` keys. It advances all the keys
   * one step at a time, so that their cache misses overlap. It fills `leaves` with a guess at each key's leaf, or NULL.
   * Like `find`, it may read a freed block.
   */
  prefetch(keys: readonly Slice[], count: number, leaves: Int32Array): void;

  /** A place can be used again and again, so that a write allocates nothing. */
  newPlace(): OwnPlace;
  /** Like `find`, and fills in `place`. That is enough to remove the key or to replace its leaf. */
  locate(key: Slice, place: OwnPlace): Ref;
  /**
   * Like `locate`, and reserves what adding `key` may need, or says what it lacks. It may reshape the index first, in
   * operations of its own.
   */
  prepare(key: Slice, place: OwnPlace): Shortage | undefined;
  /** Adds the key, or replaces its leaf. */
  put(key: Slice, place: OwnPlace, leaf: Ref): void;
  /** The key must have been found. */
  remove(key: Slice, place: OwnPlace): void;
  /**
   * Moves one of the index's nodes to a block that the caller has reserved, so that its page can be freed. It
   * overwrites `scratch`.
   */
  relocate(node: Ref, scratch: OwnPlace): void;

  /**
   * Visits up to `limit` leaves from `cursor` on, and returns the cursor to continue from, if any are left. The empty
   * cursor is the start. An ordered index visits in byte order, and takes any key as a cursor. An unordered index may
   * stop early to keep a step short, even before its first leaf.
   */
  scan(cursor: Uint8Array, limit: number, visit: (leaf: Ref) => void): Uint8Array | undefined;

  /** Verifies every invariant without writing, or throws `DamagedPoolError`. */
  check(auditor: Auditor): Shape;
}

export interface IndexKind {
  readonly isOrdered: boolean;
  /** If a key is added between two steps of a scan, the scan may miss other keys, or visit them twice. */
  readonly additionsDisturbScans?: boolean;
  /** The heap gives each of these a class of its own, in `heap.classes.nodes`. */
  readonly nodeSizes: readonly Length[];
  /** The same index with smaller nodes, in which a few hundred keys cause every kind of change. For tests. */
  readonly miniature?: IndexKind;
  open(heap: Heap, leaves: Leaves): Index;
  /**
   * Rebuilds the nodes that the index does not flush, after the heap's recovery and before any other use. It needs no
   * free space, and may be interrupted and run again.
   */
  recover?(heap: Heap): void;
  /** Only an index that clients can read directly has this. */
  openRemote?(verbs: ReadVerbs, leaves: Leaves): RemoteIndex;
}

/**
 * The interfaces for the layouts of a node, in which the three B-trees differ. To *stage* a change is to add it to the
 * heap's operation, which the caller commits. A volatile node changes at once instead. Either way, a reader sees the
 * whole change or none of it.
 */

import type { Offset, Ref } from "../../../base/units.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Listing } from "./listing.js";
import type { SearchKey } from "./search-key.js";

export interface Format {
  readonly sizeClass: SizeClass;
  readonly capacity: number;
  size(node: Ref): number;
  /** How many more entries fit. */
  room(node: Ref): number;
  /** Lists the entries in any order, and reads no key. */
  gather(node: Ref, listing: Listing): void;
  /** Lists them in key order. */
  list(node: Ref, listing: Listing): void;
  /** Gives a new node the listed entries from `start` up to `end`, and flushes it with its header. */
  fill(node: Ref, listing: Listing, start: number, end: number): void;
  /** Stages the addition of all the listed entries, whose keys are greater than the node's own. */
  absorb(node: Ref, listing: Listing): void;
  /**
   * Stages the removal of the listed node's entries from `start` on. If a format lacks this, a split copies both
   * halves.
   */
  trim?(listing: Listing, start: number): void;
  /** Checks this format's own invariants on a node that has just been gathered. After that, it is safe to `list` it. */
  verify(listing: Listing): void;
}

export interface LeafFormat extends Format {
  /** Whether a search relies on the order of the entries. */
  readonly usesBinarySearch?: boolean;
  /** The entry with the key, or `Entry.none`. It may run while a writer does. */
  search(node: Ref, searchKey: SearchKey): Offset;
  /** Adds the key that `search` has just failed to find, and commits. */
  add(node: Ref, searchKey: SearchKey, leaf: Ref): void;
  /** Removes the entry that `search` has just found, and commits. */
  drop(node: Ref, searchKey: SearchKey, entry: Offset): void;
}

export interface InnerFormat extends Format {
  /**
   * The child for the key. It writes the child's rank to `searchKey.rank`. While a writer runs, it may return an
   * earlier child.
   */
  childFor(node: Ref, searchKey: SearchKey): Ref;
  entryAt(node: Ref, rank: number): Offset;
  trim(listing: Listing, start: number): void;
  /** Stages a new entry for `child`, with the key of another entry or of a bound. */
  insert(node: Ref, rank: number, from: Ref, fromEntry: Offset, child: Ref): void;
  /** Stages the removal of an entry. */
  delete(node: Ref, rank: number): void;
  /** Stages a new reference in an entry, or a new root. */
  link(block: Ref, at: Offset, ref: Ref): void;
  /** Must be called after the staged changes have committed. */
  afterCommit(): void;
}

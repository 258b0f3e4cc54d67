/**
 * The trees differ in how a node keeps its entries. To *stage* a change is to add it to the heap's operation, which
 * the caller commits; a volatile node changes at once instead. Either way a reader sees the node before or after.
 */
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import type { Offset, Ref } from "../../../pmem/units.js";
import type { Listing } from "./listing.js";
import type { Probe } from "./probe.js";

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
  /** Stages the addition of all the listed entries, which are above the node's own. */
  absorb(node: Ref, listing: Listing): void;
  /** Stages the loss of the listed node's entries from `start` on. Without this, a split copies both halves. */
  trim?(listing: Listing, start: number): void;
  /** Checks what only this format knows of a node that has just been gathered, so that it can be listed. */
  verify(listing: Listing): void;
}

export interface LeafFormat extends Format {
  /** Whether a search relies on the order of the entries. */
  readonly bisects?: boolean;
  /** The entry with the probe's key, or `Entry.none`. It may run beside a writer. */
  search(node: Ref, probe: Probe): Offset;
  /** Commits the key for which the probe has just searched in vain. */
  add(node: Ref, probe: Probe, leaf: Ref): void;
  /** Commits the removal of the entry that the probe has just found. */
  drop(node: Ref, probe: Probe, entry: Offset): void;
}

export interface InnerFormat extends Format {
  /** The child for the probe's key, whose rank it leaves in the probe. Beside a writer it may give an earlier child. */
  childFor(node: Ref, probe: Probe): Ref;
  entryAt(node: Ref, rank: number): Offset;
  trim(listing: Listing, start: number): void;
  /** Stages a new entry for `child`, with the key of another entry or of a bound. */
  insert(node: Ref, rank: number, from: Ref, fromEntry: Offset, child: Ref): void;
  /** Stages the removal of an entry. */
  delete(node: Ref, rank: number): void;
  /** Stages a new reference in an entry, or a new root. */
  link(block: Ref, at: Offset, ref: Ref): void;
  /** Follows the commit of what was staged. */
  settle(): void;
}

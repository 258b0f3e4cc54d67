/**
 * How a server's index reads the keys of items. Each item is verified before its key is read, so a lookup returns an
 * intact item or throws.
 */
import type { Slice } from "../../base/bytes.js";
import { DamagedPoolError, expectIntact } from "../../base/errors.js";
import { NULL, type Ref } from "../../base/units.js";
import type { Leaves } from "../../indexes/index.js";
import type { Versions } from "../sync/versions.js";
import type { ItemKeys } from "./item.js";
import type { Verifier } from "./verifier.js";

/** A lookup reads more keys than this only in a long run of equal hashes, or deep in a B-tree of long keys. */
const COMPARED_MAX = 32;

/** A lookup has met a damaged item. Its key may be damaged too, so it may or may not be the one that was looked for. */
export class DamagedItem extends DamagedPoolError {
  constructor(readonly block: Ref) {
    super("an item fails its checksum");
  }
}

export class VerifiedKeys implements Leaves {
  /** While this is set, a lookup matches only this item, and compares no key. */
  wanted: Ref = NULL;
  /** The items whose keys the current lookup has read. A miss is valid only if none of them was freed meanwhile. */
  private readonly compared: Int32Array = new Int32Array(COMPARED_MAX);
  private matched: Ref = NULL;
  private comparedCount: number = 0;

  constructor(
    private readonly keys: ItemKeys,
    private readonly verifier: Verifier,
    /**
     * Whether the index finds a damaged item under the key that it has now. If so, the index can still use that key.
     */
    private readonly keyLeadsTo: (block: Ref) => boolean,
  ) {}

  readonly hasKey = (leaf: Ref, key: Slice): boolean => {
    if (this.wanted !== NULL) return leaf === this.wanted;
    if (!this.verifier.isIntact(leaf)) throw new DamagedItem(leaf);
    const isMatch = this.keys.hasKey(leaf, key);
    if (isMatch) this.matched = leaf;
    else this.noteCompared(leaf);
    return isMatch;
  };

  /**
   * Verifies the result of a lookup. A B-tree keeps short keys in its nodes, so it can find an item without calling
   * `hasKey`.
   */
  confirmed(leaf: Ref, key: Slice): Ref {
    if (leaf !== NULL && leaf !== this.matched)
      expectIntact(this.hasKey(leaf, key), "a key leads to another key's item");
    this.matched = NULL;
    return leaf;
  }

  keyOf(leaf: Ref, slice: Slice): Slice {
    if (!this.verifier.isIntact(leaf)) expectIntact(this.keyLeadsTo(leaf), "the index needs the key of a damaged item");
    this.noteCompared(leaf);
    return this.keys.keyOf(leaf, slice);
  }

  beginLookup(): void {
    this.comparedCount = 0;
  }

  /** Whether a lookup that began when the sequence was `noted`, and found nothing, can be trusted. */
  isMissValid(versions: Versions, noted: number): boolean {
    if (this.comparedCount > COMPARED_MAX) return versions.sequence() === noted;
    for (let nth = 0; nth < this.comparedCount; nth++) {
      if (!versions.isItemValid(noted, this.compared[nth] as Ref)) return false;
    }
    return versions.areNodesValid(noted);
  }

  private noteCompared(leaf: Ref): void {
    if (this.comparedCount < COMPARED_MAX) this.compared[this.comparedCount] = leaf;
    if (this.comparedCount <= COMPARED_MAX) this.comparedCount++;
  }
}

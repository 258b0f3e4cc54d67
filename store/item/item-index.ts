/**
 * One thread's view of a pool's items: the heap that holds them, the index that finds them, their verifier and their
 * usage marks.
 */
import { Slice } from "../../base/bytes.js";
import type { Ref } from "../../base/units.js";
import { type Index, type IndexKind, KEY_MAX_BYTES } from "../../indexes/index.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { ItemKeys } from "./item.js";
import type { UsageMarks } from "./usage-marks.js";
import { VerifiedKeys } from "./verified-keys.js";
import type { Verifier } from "./verifier.js";

export class ItemIndex {
  readonly index: Index;
  readonly keys: VerifiedKeys;
  readonly unverifiedKeys: ItemKeys;
  /** A second view of the index, which reads the keys of damaged items too. */
  private unverifiedIndex: Index | undefined;

  constructor(
    readonly heap: Heap,
    readonly kind: IndexKind,
    readonly verifier: Verifier,
    readonly marks: UsageMarks,
  ) {
    this.unverifiedKeys = new ItemKeys(heap.medium);
    this.keys = new VerifiedKeys(this.unverifiedKeys, verifier, (block) => this.keyLeadsTo(block));
    this.index = kind.open(heap, this.keys);
  }

  /** Whether a lookup of the key that is stored in `block` finds that block. It verifies no checksum. */
  keyLeadsTo(block: Ref): boolean {
    const key = this.unverifiedKeys.keyOf(block, new Slice());
    const isPossible = key.length > 0 && key.length <= KEY_MAX_BYTES && key.start + key.length <= key.bytes.u8.length;
    return isPossible && this.findUnverified(key) === block;
  }

  findUnverified(key: Slice): Ref {
    this.unverifiedIndex ??= this.kind.open(this.heap, this.unverifiedKeys);
    return this.unverifiedIndex.find(key);
  }
}

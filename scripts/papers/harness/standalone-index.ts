/**
 * Runs an index without the store, in a pool in anonymous memory. Its leaves are the papers': a key of 8 bytes and a
 * value of 8.
 */

import type { Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import { type Length, MIB, NULL, type Ref } from "../../../base/units.js";
import type { Index, IndexKind, Leaves, Place, Shape } from "../../../indexes/index.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { usageOf } from "../../../pmem/heap/usage.js";
import type { Medium } from "../../../pmem/medium.js";
import { heapOver } from "../../../store/boxes/kind.js";
import { SHARED_WORDS_BYTES } from "../../../store/sync/shared-words.js";
import { Versions } from "../../../store/sync/versions.js";
import type { Needs } from "./experiment.js";
import { KEY_BYTES } from "./keys.js";
import type { PoolMemory } from "./pool-memory.js";

const enum Leaf {
  key = 0,
  value = 8,
  bytes = 16,
}

/** A leaf takes 32 bytes. No registered index needs more than the rest, even while it is rebuilt. */
const USUAL_BYTES_PER_KEY: Length = 112;
const SPARE_MIB = 16;
const PROCESS_BYTES: Length = 200 * MIB;
/** For the keys and their order, outside the pool. */
const LOAD_BYTES_PER_KEY: Length = 24;

export function poolBytesFor(keys: number, bytesPerKey: Length = USUAL_BYTES_PER_KEY): Length {
  return (SPARE_MIB + Math.ceil((keys * bytesPerKey) / MIB)) * MIB;
}

export function standaloneNeeds(keys: number, bytesPerKey?: Length): Needs {
  return { memoryBytes: PROCESS_BYTES + poolBytesFor(keys, bytesPerKey) + keys * LOAD_BYTES_PER_KEY };
}

export class StandaloneIndex implements Leaves {
  readonly heap: Heap;
  readonly index: Index;
  private readonly place: Place;
  private readonly leafClass: SizeClass;

  /**
   * Opens the index that is already in the pool. `medium` may wrap the memory's own. Threads on one pool must share
   * `versions`.
   */
  constructor(
    memory: PoolMemory,
    kind: IndexKind,
    readonly medium: Medium = memory.medium,
    versions: Versions = new Versions(new ArrayBuffer(SHARED_WORDS_BYTES)),
  ) {
    this.heap = heapOver(medium, memory.geometry, kind, versions);
    this.leafClass = this.heap.classes.forLeaf(Leaf.bytes);
    this.index = kind.open(this.heap, this);
    this.place = this.index.newPlace();
  }

  static empty(memory: PoolMemory, kind: IndexKind, seed: number, medium?: Medium): StandaloneIndex {
    memory.format(seed);
    return new StandaloneIndex(memory, kind, medium);
  }

  get indexBytes(): Length {
    return usageOf(this.heap.metadata).nodeBytes;
  }

  hasKey(leaf: Ref, { bytes, start }: Slice): boolean {
    const { medium } = this;
    return (
      medium.load32(leaf, Leaf.key) === bytes.view.getInt32(start, true) &&
      medium.load32(leaf, Leaf.key + 4) === bytes.view.getInt32(start + 4, true)
    );
  }

  keyOf(leaf: Ref, slice: Slice): Slice {
    return this.medium.borrow(leaf, Leaf.key, KEY_BYTES, slice);
  }

  valueIn(leaf: Ref): number {
    return this.medium.load32(leaf, Leaf.value);
  }

  /** The key must be new. */
  insert(key: Slice, value: number): void {
    const { heap, index, medium, place } = this;
    invariant(
      index.prepare(key, place) === undefined && heap.reserve(this.leafClass, Leaf.bytes),
      "the pool is too small",
    );
    invariant(place.leaf === NULL, "a new key was found");
    const leaf = heap.take(this.leafClass);
    medium.storeBytes(leaf, Leaf.key, key.bytes, key.start, KEY_BYTES);
    medium.store32(leaf, Leaf.value, value);
    medium.flush(leaf, 0, Leaf.bytes);
    index.put(key, place, leaf);
  }

  expectFound(key: Slice, value: number): void {
    const leaf = this.index.find(key);
    invariant(leaf !== NULL && this.valueIn(leaf) === value, "a search gave the wrong answer");
  }

  expectAbsent(key: Slice): void {
    invariant(this.index.find(key) === NULL, "a search found a key that is not there");
  }

  /** Verifies the index, and that it has `keys` keys. */
  check(keys: number): Shape {
    const shape = this.index.check({ node: (): void => {}, leaf: (): void => {} });
    invariant(shape.leaves === keys, "the index has lost or gained keys");
    return shape;
  }
}

/** An index alone, in a pool that no file backs, over the papers' leaves: a key of 8 bytes and a value of 8. */
import fs from "node:fs";
import type { Index, IndexKind, Leaves, Place, Shape } from "../../../indexes/index.js";
import type { Slice } from "../../../pmem/bytes.js";
import { invariant } from "../../../pmem/errors.js";
import { HASH_SEED_BYTES } from "../../../pmem/header.js";
import { Heap } from "../../../pmem/heap/heap.js";
import type { SizeClass } from "../../../pmem/heap/size-classes.js";
import { usageOf } from "../../../pmem/heap/usage.js";
import { Geometry, Region, Size } from "../../../pmem/layout.js";
import { type Mapping, mapPrivate, preferHugePages, windowsOf } from "../../../pmem/mapping.js";
import { mediumOver } from "../../../pmem/media/choose.js";
import { EmulatedMedium, type Latencies } from "../../../pmem/media/emulated.js";
import type { Medium } from "../../../pmem/medium.js";
import { formatPool } from "../../../pmem/pool-file.js";
import { type Length, MIB, NULL, type Offset, type Ref } from "../../../pmem/units.js";
import { heapOver } from "../../../store/recovery.js";
import { VERSIONS_BYTES, Versions } from "../../../store/versions.js";
import type { Needs } from "./experiment.js";
import { KEY_BYTES } from "./keys.js";
import { drawn } from "./measure.js";

const enum Leaf {
  key = 0,
  value = 8,
  bytes = 16,
}

/** A leaf takes 32, and no index of the registry more than the rest, even while it is rebuilt. */
const USUAL_BYTES_PER_KEY: Length = 112;
const SPARE_MIB = 16;
const PROCESS_BYTES: Length = 200 * MIB;
/** For the keys and their order, outside the pool. */
const LOAD_BYTES_PER_KEY: Length = 24;
const SMALLEST_PAGE_BYTES: Length = 4096;

export function poolBytesFor(keys: number, bytesPerKey: Length = USUAL_BYTES_PER_KEY): Length {
  return (SPARE_MIB + Math.ceil((keys * bytesPerKey) / MIB)) * MIB;
}

export function workbenchNeeds(keys: number, bytesPerKey?: Length): Needs {
  return { memoryBytes: PROCESS_BYTES + poolBytesFor(keys, bytesPerKey) + keys * LOAD_BYTES_PER_KEY };
}

/** Emulated persistent memory that counts the allocator's lines apart, since the papers leave them out. */
export class CountingMedium extends EmulatedMedium {
  allocatorLines: number = 0;
  private readonly heapStart: number;

  constructor(below: Medium, geometry: Geometry, latencies: Latencies, cacheLines?: number) {
    super(below, geometry.unitShift, latencies, cacheLines);
    this.heapStart = geometry.firstHeapPage * Size.page;
  }

  /** With the leaves', as the papers count. */
  get indexLines(): number {
    return this.flushedLines - this.allocatorLines;
  }

  protected override flushRange(position: number, length: Length): void {
    const before = this.flushedLines;
    super.flushRange(position, length);
    if (this.isAllocators(position)) this.allocatorLines += this.flushedLines - before;
  }

  protected isAllocators(position: number): boolean {
    return position >= Region.intents && position < this.heapStart;
  }
}

/**
 * Memory for one pool after another. A warm-up must use the same as its measurement, because V8 compiles the first
 * medium's addresses in, and gives that up for good once there is a second.
 */
export class Memory {
  readonly geometry: Geometry;
  readonly medium: Medium;

  /** Another thread passes the first one's mapping. */
  constructor(readonly mapping: Mapping) {
    this.geometry = new Geometry(mapping.length);
    this.medium = mediumOver(mapping);
  }

  /** Every page is touched now, so that no measurement pays for a fault. */
  static allocate(poolBytes: Length): Memory {
    const zeros = fs.openSync("/dev/zero", "r+");
    const mapping = mapPrivate(zeros, poolBytes);
    fs.closeSync(zeros);
    preferHugePages(mapping);
    for (const window of windowsOf(mapping, Size.window)) {
      const bytes = new Uint8Array(window);
      for (let at: Offset = 0; at < bytes.length; at += SMALLEST_PAGE_BYTES) bytes[at] = 0;
    }
    return new Memory(mapping);
  }

  /** Makes it an empty pool. */
  format(seed: number): void {
    const { geometry } = this;
    new Uint8Array(windowsOf(this.mapping, Size.window)[0]).fill(0, 0, geometry.firstHeapPage * Size.page);
    const hashSeed = Uint8Array.from({ length: HASH_SEED_BYTES }, (_, nth) => drawn(nth, seed));
    formatPool(this.medium, { poolBytes: geometry.poolBytes, indexName: "experiment", hashSeed }, Heap.format);
  }

  counting(latencies: Latencies = { readNs: 0, writeNs: 0 }): CountingMedium {
    return new CountingMedium(this.medium, this.geometry, latencies);
  }
}

export class Workbench implements Leaves {
  readonly heap: Heap;
  readonly index: Index;
  private readonly place: Place;
  private readonly leafClass: SizeClass;

  /** On the pool as it is. The medium is the memory's own, or one over it. Threads on one pool share versions. */
  constructor(
    memory: Memory,
    kind: IndexKind,
    readonly medium: Medium = memory.medium,
    versions: Versions = new Versions(new ArrayBuffer(VERSIONS_BYTES)),
  ) {
    this.heap = heapOver(medium, memory.geometry, kind, versions);
    this.leafClass = this.heap.classes.forLeaf(Leaf.bytes);
    this.index = kind.open(this.heap, this);
    this.place = this.index.newPlace();
  }

  static empty(memory: Memory, kind: IndexKind, seed: number, medium?: Medium): Workbench {
    memory.format(seed);
    return new Workbench(memory, kind, medium);
  }

  get indexBytes(): Length {
    return usageOf(this.heap.ledger).nodeBytes;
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

  /** Verifies the index, and that it has so many keys. */
  check(keys: number): Shape {
    const shape = this.index.check({ node: (): void => {}, leaf: (): void => {} });
    invariant(shape.leaves === keys, "the index has lost or gained keys");
    return shape;
  }
}
